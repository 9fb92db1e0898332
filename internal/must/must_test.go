package must

import (
	"errors"
	"io"
	"testing"
)

func TestGetReturnsTheValueOrPanicsWithTheError(t *testing.T) {
	if got := Get(7, nil); got != 7 {
		t.Errorf("got %d", got)
	}
	defer func() {
		if err, _ := recover().(error); !errors.Is(err, io.EOF) {
			t.Errorf("the panic was %v", err)
		}
	}()
	Get(7, io.EOF)
}
