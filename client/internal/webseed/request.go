package webseed

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/sattorrent/sattorrent/internal/httpclient"
)

const (
	// maxRetryAfter bounds the wait that a server may ask for.
	maxRetryAfter = time.Hour
	// overrunWait bounds the wait for the end of a body whose last byte has come.
	overrunWait = time.Second
)

var (
	errShorter = errors.New("it is shorter than in the torrent")
	// errAskWhole says that the server's ranges are, or may be, those of a compressed copy of the file.
	errAskWhole = errors.New("the server sends a range of compressed bytes")
)

// lackError says that the server does not have a file from some offset in the piece space on.
type lackError struct {
	error
	file int
	from int64
}

// busyError says that the server wants to be asked later.
type busyError struct {
	error
	wait time.Duration // zero if it does not say
}

// span is the bytes from..to-1 of one of the torrent's files.
type span struct {
	file     int
	from, to int64
}

// body is an open response. Its span is what has yet to be read.
type body struct {
	span
	ranged  bool // the server claims to have obeyed the Range header
	unsized bool // the server has not said how long the body is
	in      io.Reader
	ctx     context.Context
	cancel  context.CancelCauseFunc
	closer  io.Closer
}

// reaches reports whether reading on would bring the start of a span.
func (b *body) reaches(s span) bool { return b.file == s.file && b.from <= s.from && s.from < b.to }

// limit ends the request at a deadline, unless the timer is stopped first.
func (b *body) limit(deadline time.Time) *time.Timer {
	return time.AfterFunc(time.Until(deadline), func() { b.cancel(errSilent) })
}

// read fills p, or as much of it as the span has left. It returns io.EOF only if the server ended early in good order.
func (b *body) read(p []byte, deadline time.Time) (n int, err error) {
	timer := b.limit(deadline)
	defer timer.Stop()
	p = p[:min(int64(len(p)), b.to-b.from)]
	for n < len(p) && err == nil {
		var more int
		more, err = b.in.Read(p[n:])
		n += more
	}
	b.from += int64(n)
	if n == len(p) {
		return n, nil
	}
	return n, cmp.Or(context.Cause(b.ctx), err)
}

// overruns reports whether more bytes follow the range that the server claimed to send, which has been read.
func (b *body) overruns() bool {
	if !b.ranged || !b.unsized {
		return false
	}
	timer := b.limit(time.Now().Add(overrunWait))
	defer timer.Stop()
	n, _ := io.ReadFull(b.in, make([]byte, 1)) // an error means that nothing follows
	return n > 0
}

func (b *body) close() {
	if b.closer != nil {
		b.closer.Close()
	}
	b.cancel(nil)
}

// lack returns the error for a file that the server does not have from the start of a span on.
func (r *reader) lack(s span, cause error) error {
	f := r.config.Torrent.Files[s.file]
	return lackError{error: fmt.Errorf("%s: %w", f.Path, cause), file: s.file, from: f.Offset + s.from}
}

// request returns a response that holds the start of a span, and perhaps more or less around it.
func (r *reader) request(ctx context.Context, want span, deadline time.Time) (*body, error) {
	header := http.Header{"Accept-Encoding": {"identity"}}
	if !r.falseRanges {
		header.Set("Range", fmt.Sprintf("bytes=%d-%d", want.from, want.to-1))
	}
	b, err := r.get(ctx, want, header, deadline)
	if errors.Is(err, errAskWhole) {
		header.Del("Range")
		return r.get(ctx, want, header, deadline)
	}
	return b, err
}

// get makes one request. The deadline is for the response's header.
func (r *reader) get(ctx context.Context, want span, header http.Header, deadline time.Time) (*body, error) {
	b := new(body)
	b.ctx, b.cancel = context.WithCancelCause(ctx)
	timer := b.limit(deadline)
	defer timer.Stop()
	address := r.config.Torrent.WebURL(r.seed, want.file)
	response, err := httpclient.Get(b.ctx, r.config.Client, address, header) //nolint:bodyclose // b.close does
	if err == nil {
		b.closer = response.Body
		err = r.checkStatus(response, want)
	}
	if err == nil {
		err = r.locate(b, response, want)
	}
	if err != nil {
		err = cmp.Or(context.Cause(b.ctx), err)
		b.close()
		return nil, err
	}
	return b, nil
}

// checkStatus sorts a failure by what to do next: wait, ask for the whole file, leave the file to others, or retry.
func (r *reader) checkStatus(response *http.Response, want span) error {
	status := response.StatusCode
	failure := httpclient.StatusError(status)
	switch {
	case status == http.StatusOK || status == http.StatusPartialContent:
		return nil
	case status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable:
		return busyError{failure, retryAfter(response.Header)}
	case status == http.StatusRequestedRangeNotSatisfiable && askedForRange(response):
		return errAskWhole // the header of the whole file tells a compressed one from a short one
	case status >= 400 && status < 500 && status != http.StatusRequestTimeout:
		return r.lack(span{file: want.file}, failure) // S3 answers 403 for a file that it does not have
	}
	return failure
}

func askedForRange(response *http.Response) bool { return response.Request.Header.Get("Range") != "" }

// retryAfter reads a number of seconds, or a date by the server's own clock.
func retryAfter(header http.Header) time.Duration {
	text := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(text, 10, 32); err == nil {
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	until, err := http.ParseTime(text)
	if err != nil {
		return 0
	}
	now, err := http.ParseTime(header.Get("Date"))
	if err != nil {
		now = time.Now()
	}
	return min(until.Sub(now), maxRetryAfter)
}

// locate works out which of the file's bytes a response holds, and how to read them.
func (r *reader) locate(b *body, response *http.Response, want span) (err error) {
	size := r.config.Torrent.Files[want.file].Size
	length := response.ContentLength
	encoding := httpclient.Encoding(response)
	first, last, total, hasRange := contentRange(response.Header)
	// Some servers send the whole file under status 206, and even name the range that was asked for.
	wholeFile := length >= 0 && (length == size || length == total)
	claimsPart := response.StatusCode == http.StatusPartialContent && askedForRange(response)
	rangeUnder200 := want.from > 0 && length == want.to-want.from && encoding == ""
	switch {
	case hasRange && encoding != "" && total != size && total >= 0:
		return errAskWhole
	case wholeFile && (!hasRange || length != last+1-first):
		b.span = span{want.file, 0, length}
	case hasRange:
		b.span = span{want.file, first, last + 1}
		b.ranged = true
	case claimsPart || rangeUnder200:
		b.span = want
		b.ranged = true
	case length >= 0 && encoding == "":
		b.span = span{want.file, 0, length}
	default:
		b.span = span{want.file, 0, size}
	}
	b.unsized = length < 0
	if !b.reaches(want) && b.ranged {
		return fmt.Errorf("asked for bytes %d-%d, the server sends %d-%d", want.from, want.to-1, first, last)
	}
	if !b.reaches(want) {
		return r.lack(span{file: want.file, from: b.to}, errShorter)
	}

	b.in = response.Body
	// Servers also label a file such as a .tar.gz as compressed, and send it as it is.
	if encoding != "" && length != b.to-b.from {
		b.in, err = httpclient.Unpack(response.Body, encoding)
	}
	b.to = min(b.to, size)
	return err
}

// contentRange reads the Content-Range header. The total is negative if the server does not know it.
func contentRange(header http.Header) (first, last, total int64, ok bool) {
	total = -1
	n, _ := fmt.Sscanf(header.Get("Content-Range"), "bytes %d-%d/%d", &first, &last, &total) // n shows a failure
	return first, last, total, n >= 2 && first >= 0
}
