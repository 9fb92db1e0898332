package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/httpclient"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const sourceTimeout = 2 * time.Minute

// Source is what a user names: a torrent, or a magnet link to one.
type Source struct {
	Torrent *torrentfile.Torrent // nil for a magnet link
	Magnet  torrentfile.Magnet
	Private bool // the caller knows that the torrent is private, which a magnet link cannot say
}

// ErrUnreachable marks a failure to fetch a .torrent from a URL that may well work another time.
var ErrUnreachable = errors.New("cannot fetch the torrent")

// Hashes returns the info hash of each of the source's swarms. A hybrid torrent has two.
func (s Source) Hashes() []torrentfile.Hash {
	if s.Torrent != nil {
		return s.Torrent.SwarmHashes()
	}
	return s.Magnet.Hashes
}

// Name returns the best name that is known.
func (s Source) Name() string {
	if s.Torrent != nil {
		return s.Torrent.Name
	}
	return cmp.Or(s.Magnet.Name, s.Magnet.Hashes[0].String())
}

// Ready reports whether all that a download needs is known.
func (s Source) Ready() bool { return s.Torrent != nil && len(s.Torrent.MissingLayers()) == 0 }

// outline returns a torrent with at least the source's trackers, web seeds and privacy. It may have nothing else.
func (s Source) outline() *torrentfile.Torrent {
	if s.Torrent != nil {
		return s.Torrent
	}
	return &torrentfile.Torrent{
		Trackers: slices.Collect(slices.Chunk(s.Magnet.Trackers, 1)),
		WebSeeds: s.Magnet.WebSeeds,
		Private:  s.Private,
	}
}

// Read returns the source with a name: the path or URL of a .torrent file, a magnet link, or a bare info hash. The
// header, which may be nil, is sent with the request for a URL.
func (c Config) Read(ctx context.Context, name string, header http.Header) (s Source, err error) {
	reading := phase.Start(ctx, c.logger(), "reading the torrent", 0)
	defer reading.End()

	trimmed := strings.TrimSpace(name)
	scheme, _, isURL := strings.Cut(strings.ToLower(trimmed), "://")
	_, statErr := os.Stat(name)
	switch {
	case statErr == nil: // a file comes first, whatever its name looks like
		s.Torrent, err = torrentfile.Load(name)
	case torrentfile.IsMagnet(name):
		s.Magnet, err = torrentfile.ParseMagnet(name)
	case scheme == "http" || scheme == "https":
		return c.fetchSource(ctx, trimmed, header)
	case scheme == "file":
		s.Torrent, err = loadFileURL(trimmed)
	case isURL && !strings.ContainsAny(scheme, `/\`):
		const choices = "give a file, an HTTP or HTTPS URL, or a magnet link"
		err = fmt.Errorf("a torrent cannot be fetched over %.20q; %s", scheme, choices)
	default: // Load says best why the file cannot be read
		s.Torrent, err = torrentfile.Load(name)
	}
	return s, err
}

// loadFileURL loads a torrent by a file:// URL, which is what a file manager passes to a program.
func loadFileURL(address string) (*torrentfile.Torrent, error) {
	u, err := url.Parse(address)
	if err != nil || (u.Host != "" && !strings.EqualFold(u.Host, "localhost")) {
		return nil, fmt.Errorf("%q is not the URL of a file on this host, such as file:///tmp/film.torrent", address)
	}
	// On Windows, the path of file:///C:/film.torrent must lose its first slash.
	if bare := strings.TrimPrefix(u.Path, "/"); filepath.VolumeName(bare) != "" {
		return torrentfile.Load(bare)
	}
	return torrentfile.Load(u.Path)
}

// fetchSource downloads a .torrent file. It also accepts a redirect to a magnet link, as indexers make.
func (c Config) fetchSource(ctx context.Context, address string, header http.Header) (s Source, err error) {
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	client := httpclient.NewWithCookies(c.TLS)
	defer client.CloseIdleConnections()
	client.CheckRedirect = func(to *http.Request, via []*http.Request) error {
		if to.URL.Scheme == "magnet" || len(via) > httpclient.MaxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	}

	asked := http.Header{"Accept-Encoding": {"gzip"}}
	maps.Copy(asked, header)
	response, err := httpclient.Get(ctx, client, address, asked)
	if err != nil {
		return s, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer response.Body.Close()
	if link := response.Header.Get("Location"); torrentfile.IsMagnet(link) {
		s.Magnet, err = torrentfile.ParseMagnet(link)
		return s, err
	}

	host := response.Request.URL.Host // the rest of the URL may hold a passkey
	data, err := httpclient.ReadBody(response, torrentfile.MaxMetainfoSize)
	if errors.Is(err, httpclient.ErrTooLarge) {
		return s, fmt.Errorf("what %s sent: %w", host, err)
	}
	if err != nil {
		return s, fmt.Errorf("%w from %s: %w", ErrUnreachable, host, err)
	}
	s.Torrent, err = torrentfile.Parse(data)
	if err != nil {
		return s, fmt.Errorf("what %s sent: %w", host, err)
	}
	return s, nil
}
