// Package chans names two channel operations that would each need a select statement: Offer and Receive.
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

// Receive waits for a value. If ctx ends first, ok is false.
func Receive[T any](ctx context.Context, from <-chan T) (v T, ok bool) {
	select {
	case v = <-from:
		return v, true
	case <-ctx.Done():
		return v, false
	}
}
