package upgrade

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

func TestMain(m *testing.M) { testnet.Main(m) }

func TestOnlyTheServersProtocolOpensAStream(t *testing.T) {
	reverseOneFrame := func(conn net.Conn, in *bufio.Reader) {
		body := must.Get(ReadFrame(in))
		slices.Reverse(body)
		must.Do(WriteFrame(conn, body))
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		Serve(w, r, "reverse", reverseOneFrame)
	}))
	defer server.Close()
	open := func(protocol string) io.ReadWriteCloser {
		request := must.Get(http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil))
		Ask(request, protocol)
		response, err := server.Client().Do(request)
		must.Do(err)
		t.Cleanup(func() { response.Body.Close() })
		return Granted(response)
	}

	if open("other") != nil {
		t.Error("another protocol was granted")
	}
	stream := open("reverse")
	must.Do(WriteFrame(stream, []byte("abc")))
	in := bufio.NewReader(stream)
	if got, err := ReadFrame(in); err != nil || string(got) != "cba" {
		t.Errorf("got %q, %v", got, err)
	}
	if _, err := ReadFrame(in); !errors.Is(err, io.EOF) {
		t.Errorf("after the server has returned: %v", err)
	}
}

func TestAFrameIsRefusedIfItIsCutShortOrTooLarge(t *testing.T) {
	read := func(size, cut int) error {
		var stream bytes.Buffer
		must.Do(WriteFrame(&stream, make([]byte, size)))
		stream.Truncate(stream.Len() - cut)
		_, err := ReadFrame(bufio.NewReader(&stream))
		return err
	}
	if err := read(MaxFrame, 0); err != nil {
		t.Errorf("the largest frame: %v", err)
	}
	if err := read(MaxFrame+1, 0); err == nil {
		t.Error("a frame over the limit was read")
	}
	if err := read(10, 1); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a frame that is cut short: %v", err)
	}
}
