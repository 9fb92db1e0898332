//go:build !unix

package engine

func descriptorLimit() int { return ampleDescriptors }
