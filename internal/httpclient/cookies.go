package httpclient

import (
	"crypto/tls"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"sync"
)

// maxCookieBytes is how much servers may set, repeats included, before all cookies are forgotten. A cookiejar.Jar has
// no bound of its own.
const maxCookieBytes = 256 << 10

// NewWithCookies is New for servers of files, which may set a cookie in a redirect and then insist on it. The cookies
// are kept in memory, by this client alone.
func NewWithCookies(config *tls.Config) *http.Client {
	client := New(config)
	client.Jar = new(boundedJar)
	return client
}

// boundedJar is a cookie jar that starts afresh when it has been given too much.
type boundedJar struct {
	mu    sync.Mutex
	jar   *cookiejar.Jar // nil until a cookie is set
	bytes int
}

func (j *boundedJar) SetCookies(u *url.URL, cookies []*http.Cookie) {
	j.mu.Lock()
	defer j.mu.Unlock()
	for _, cookie := range cookies {
		size := len(u.Host) + len(u.Path) + len(cookie.Raw) // the host and the path may be stored with it
		if size > maxCookieBytes {
			continue
		}
		if j.jar == nil || j.bytes+size > maxCookieBytes {
			j.jar, _ = cookiejar.New(nil) // it never fails
			j.bytes = 0
		}
		j.bytes += size
		j.jar.SetCookies(u, []*http.Cookie{cookie})
	}
}

func (j *boundedJar) Cookies(u *url.URL) []*http.Cookie {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.jar == nil {
		return nil
	}
	return j.jar.Cookies(u)
}
