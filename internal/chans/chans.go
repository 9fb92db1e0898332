// Package chans holds the two channel operations that take a select. It imports no other package of the project.
package chans

import "context"

// Offer sends v unless the channel is full, and reports whether it did.
func Offer[T any](to chan<- T, v T) bool {
	select {
	case to <- v:
		return true
	default:
		return false
	}
}

// Receive waits for a value, unless ctx ends first.
func Receive[T any](ctx context.Context, from <-chan T) (v T, ok bool) {
	select {
	case v = <-from:
		return v, true
	case <-ctx.Done():
		return v, false
	}
}
