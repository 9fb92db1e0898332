// Package inputfile reads a file that a user has named. By mistake that may be a huge file, an endless device, or a
// pipe that nothing writes to, so Read limits both the size and the time.
package inputfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"time"
)

const (
	// writerTimeout is how long a named pipe may stay without a writer.
	writerTimeout = 3 * time.Second
	// readTimeout is how long reading a pipe or a device may take in all. It is long because the program that writes to
	// a pipe may first ask the user for a passphrase.
	readTimeout = time.Minute
)

// TooLargeError reports a file that is larger than the limit given to Read.
type TooLargeError struct{ Limit int }

func (e TooLargeError) Error() string {
	if e.Limit < 1<<20 {
		return fmt.Sprintf("larger than the %d KiB limit", e.Limit>>10)
	}
	return fmt.Sprintf("larger than the %d MiB limit", e.Limit>>20)
}

// Read returns the content of a file, a pipe or a device, if it has at most limit bytes.
// Its errors do not name the file.
func Read(path string, limit int) ([]byte, error) {
	data, err := read(path, limit)
	if failure, ok := errors.AsType[*os.PathError](err); ok {
		err = failure.Err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return nil, fmt.Errorf("it is a pipe or a device, and has not ended after %v", readTimeout)
	}
	return data, err
}

// Rereadable reports whether reading a path again would give its content again. That is not so for a pipe.
func Rereadable(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.Mode().IsRegular()
}

func read(path string, limit int) ([]byte, error) {
	file, err := open(path)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return readStream(file, info, limit)
	}
	if info.Size() > int64(limit) {
		return nil, TooLargeError{limit}
	}
	// The size is only a hint: the file may be growing, and the files in /proc report a size of zero.
	content := bytes.NewBuffer(make([]byte, 0, info.Size()+bytes.MinRead))
	if _, err := content.ReadFrom(io.LimitReader(file, int64(limit)+1)); err != nil {
		return nil, err
	}
	if content.Len() > limit {
		return nil, TooLargeError{limit}
	}
	return content.Bytes(), nil
}

// readStream reads a pipe or a device, whose size cannot be checked beforehand.
func readStream(file *os.File, info os.FileInfo, limit int) ([]byte, error) {
	noWriter := false
	if info.Mode()&os.ModeNamedPipe != 0 {
		noWriter = !awaitWriter(file)
	}
	_ = file.SetReadDeadline(time.Now().Add(readTimeout)) // this fails for a device that never blocks
	data, err := io.ReadAll(io.LimitReader(file, int64(limit)+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) > limit:
		return nil, TooLargeError{limit}
	case len(data) == 0 && noWriter:
		return nil, errors.New("it is a pipe, and nothing writes to it")
	}
	return data, nil
}
