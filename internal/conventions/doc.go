// Package conventions has no code. Its tests hold the whole module to the rules that golangci-lint cannot
// express, and to the API of the last release.
package conventions
