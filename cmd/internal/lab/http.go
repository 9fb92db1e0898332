package lab

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
)

// rpcURL is where a host's daemon listens.
const rpcURL = "http://127.0.0.1:9091"

// Get fetches a URL from the host. The URL must hold an IP address, and any status but 200 is an error.
func (h *Host) Get(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	client := http.Client{Transport: h.transport()}
	response, err := client.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("GET %s: %s: %s", url, response.Status, body)
	}
	return body, err
}

// Open requests a URL from the host, and returns the body from the given offset onwards.
func (h *Host) Open(ctx context.Context, url string, offset int64) (io.ReadCloser, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	request.Header.Set("Range", fmt.Sprintf("bytes=%d-", offset))
	response, err := h.transport().RoundTrip(request)
	if err != nil {
		return nil, err
	}
	return response.Body, nil
}

// callRPC sends a Transmission RPC request to the host's daemon. The daemon refuses the first attempt, and names the
// session ID that the second must carry.
func (h *Host) callRPC(ctx context.Context, body string) error {
	const header = "X-Transmission-Session-Id"
	const url = rpcURL + "/transmission/rpc"
	client := http.Client{Transport: h.transport()}
	token := ""
	for {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, url, strings.NewReader(body))
		if err != nil {
			return err
		}
		request.Header.Set(header, token)
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		response.Body.Close()
		if response.StatusCode == http.StatusOK {
			return nil
		}
		if token != "" {
			return fmt.Errorf("the daemon answers %s", response.Status)
		}
		token = cmp.Or(response.Header.Get(header), "none")
	}
}

func (h *Host) transport() *http.Transport {
	return &http.Transport{DialContext: h.Dial, DisableKeepAlives: true}
}
