package chans

import (
	"context"
	"testing"
)

func TestOfferStopsWhenFullAndReceiveWhenCancelled(t *testing.T) {
	c := make(chan int, 1)
	if !Offer(c, 1) {
		t.Error("an empty channel refused a value")
	}
	if Offer(c, 2) {
		t.Error("a full channel accepted a value")
	}

	ctx, cancel := context.WithCancel(t.Context())
	if v, ok := Receive(ctx, c); v != 1 || !ok {
		t.Errorf("received %d, %v", v, ok)
	}
	cancel()
	if v, ok := Receive(ctx, c); ok {
		t.Errorf("received %d from an empty channel", v)
	}
}
