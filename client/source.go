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

// Source is what a user names: a torrent, or a link to one.
type Source struct {
	Torrent *torrentfile.Torrent // nil for a link
	Magnet  torrentfile.Magnet
	Private bool // it is known to be, though the link cannot say so
}

// ErrUnreachable marks a URL that may well work another time.
var ErrUnreachable = errors.New("cannot fetch the torrent")

// Hashes returns those of the source's swarms.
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

// around returns a torrent that has at least what lies outside the info dictionary.
func (s Source) around() *torrentfile.Torrent {
	return cmp.Or(s.Torrent, &torrentfile.Torrent{
		Trackers: slices.Collect(slices.Chunk(s.Magnet.Trackers, 1)), WebSeeds: s.Magnet.WebSeeds, Private: s.Private,
	})
}

// Read takes a .torrent file, its URL, a magnet link or a bare hash. The header goes with a request for a URL.
func (c Config) Read(ctx context.Context, name string, header http.Header) (s Source, err error) {
	defer phase.Start(ctx, c.Log, "reading the torrent", 0).End()
	scheme, _, isURL := strings.Cut(strings.ToLower(strings.TrimSpace(name)), "://")
	switch _, absent := os.Stat(name); {
	case absent != nil && torrentfile.IsMagnet(name):
		s.Magnet, err = torrentfile.ParseMagnet(name)
	case absent != nil && (scheme == "http" || scheme == "https"):
		return c.download(ctx, strings.TrimSpace(name), header)
	case absent != nil && scheme == "file":
		s.Torrent, err = loadFileURL(strings.TrimSpace(name))
	case absent != nil && isURL && !strings.ContainsAny(scheme, `/\`):
		err = fmt.Errorf("a torrent cannot be fetched over %.20q; give a file, an HTTP or HTTPS URL, or a magnet link", scheme)
	default:
		s.Torrent, err = torrentfile.Load(name)
	}
	return s, err
}

// loadFileURL takes what a file manager passes to a program.
func loadFileURL(address string) (*torrentfile.Torrent, error) {
	u, err := url.Parse(address)
	if err != nil || u.Host != "" && !strings.EqualFold(u.Host, "localhost") {
		return nil, fmt.Errorf("%q is not the URL of a file on this host, such as file:///tmp/film.torrent", address)
	}
	if bare := strings.TrimPrefix(u.Path, "/"); filepath.VolumeName(bare) != "" {
		return torrentfile.Load(bare)
	}
	return torrentfile.Load(u.Path)
}

// download follows a redirect to a magnet link too, as indexers make.
func (c Config) download(ctx context.Context, address string, header http.Header) (s Source, err error) {
	ctx, cancel := context.WithTimeout(ctx, sourceTimeout)
	defer cancel()
	client := c.httpClient()
	defer client.CloseIdleConnections()
	client.CheckRedirect = func(to *http.Request, via []*http.Request) error {
		if to.URL.Scheme == "magnet" || len(via) > httpclient.MaxRedirects {
			return http.ErrUseLastResponse
		}
		return nil
	}
	asked := http.Header{"Accept-Encoding": {"gzip"}}
	maps.Copy(asked, header)
	response, err := get(ctx, client, address, asked)
	if err != nil {
		return s, fmt.Errorf("%w: %w", ErrUnreachable, err)
	}
	defer response.Body.Close()
	host := response.Request.URL.Host // the rest may hold a passkey
	if link := response.Header.Get("Location"); torrentfile.IsMagnet(link) {
		s.Magnet, err = torrentfile.ParseMagnet(link)
		return s, err
	}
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
