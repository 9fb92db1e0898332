// Package compare tells whether two files hold the same bytes. It imports no other package of the project.
package compare

import (
	"bytes"
	"context"
	"errors"
	"io"
	"os"
)

const chunk = 64 << 10

// Files compares two files, which it opens with the given function.
func Files(ctx context.Context, open func(name string) (*os.File, error), nameA, nameB string) (same bool, err error) {
	a, err := open(nameA)
	if err != nil {
		return false, err
	}
	defer a.Close()
	b, err := open(nameB)
	if err != nil {
		return false, err
	}
	defer b.Close()
	for bufA, bufB := make([]byte, chunk), make([]byte, chunk); ctx.Err() == nil; {
		n, errA := fill(a, bufA)
		m, errB := fill(b, bufB)
		if err := errors.Join(errA, errB); err != nil || !bytes.Equal(bufA[:n], bufB[:m]) {
			return false, err
		} else if n < chunk {
			return true, nil
		}
	}
	return false, context.Cause(ctx)
}

// fill reads less than p only at the end.
func fill(r io.Reader, p []byte) (int, error) {
	n, err := io.ReadFull(r, p)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = nil
	}
	return n, err
}
