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

// Open requests a URL from the host, from an offset on.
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

// call makes a request of the host's daemon.
func (h *Host) call(ctx context.Context, body string) error {
	const header = "X-Transmission-Session-Id"
	client := http.Client{Transport: h.transport()}
	for token := ""; ; {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, rpcURL+"/transmission/rpc", strings.NewReader(body))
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
		} else if token != "" {
			return fmt.Errorf("the daemon answers %s", response.Status)
		}
		token = cmp.Or(response.Header.Get(header), "none")
	}
}

func (h *Host) transport() *http.Transport {
	return &http.Transport{DialContext: h.Dial, DisableKeepAlives: true}
}
