package main

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/sattorrent/sattorrent/cmd/internal/hostnet"

	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/cmd/internal/certs"
	"github.com/sattorrent/sattorrent/internal/streamnote"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
	"github.com/sattorrent/sattorrent/tracker/store/bolt"
	"github.com/sattorrent/sattorrent/tracker/store/redis"
)

// storeFlags say where a tracker's state is.
type storeFlags struct {
	state, url    string
	ca, cert, key string
}

func (f *storeFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.state, "state", "", "the tracker's `folder` for its keys, swarms and publications "+
		"(default: sattorrent/tracker in the XDG state folder)")
	flags.StringVar(&f.url, "store", "",
		"keep those in Redis instead, shared by several trackers: a `URL` such as redis://HOST:6379/0")
	flags.StringVar(&f.ca, "store-ca", "", "a PEM `file` of certificates to trust for rediss://, beside the system's")
	flags.StringVar(&f.cert, "store-cert", "", "a PEM `file` with the certificate to show to Redis")
	flags.StringVar(&f.key, "store-key", "", "the PEM `file` with its key (default: the same file)")
}

// dir checks the flags, and returns the state folder, which a tracker has even if its store is Redis.
func (f storeFlags) dir() (string, error) {
	if f.url == "" && cmp.Or(f.ca, f.cert, f.key) != "" {
		return "", usageError{errors.New("--store-ca, --store-cert and --store-key go with a --store of rediss://")}
	}
	if strings.Contains(f.state, "://") {
		return "", usageError{errors.New("--state is a folder; give Redis's URL as --store")}
	}
	if f.state != "" {
		return f.state, nil
	}
	dir, err := stateDir("tracker")
	if err != nil {
		return "", usageError{fmt.Errorf("%w; give --state", err)}
	}
	return dir, nil
}

func (f storeFlags) open() (store.Store, error) {
	if f.url != "" {
		return f.openRedis()
	}
	dir, err := f.dir()
	if err != nil {
		return nil, err
	}
	return bolt.Open(dir)
}

func (f storeFlags) openRedis() (store.Store, error) {
	if f.key != "" && f.cert == "" {
		return nil, usageError{errors.New("--store-key needs --store-cert")}
	}
	secure, err := certs.Mutual(f.ca, f.cert, cmp.Or(f.key, f.cert))
	if err != nil {
		return nil, usageError{err}
	}
	shared, err := redis.OpenTLS(f.url, secure)
	switch {
	case err == nil:
		return shared, nil
	case errors.Is(err, redis.ErrURL), errors.Is(err, redis.ErrNotTLS):
		return nil, usageError{fmt.Errorf("--store: %w", err)}
	case hostnet.IsLate(err):
		return nil, err
	case errorOfType[x509.UnknownAuthorityError](err):
		return nil, fmt.Errorf("%w; --store-ca names a certificate to trust", err)
	case strings.HasPrefix(strings.TrimSpace(f.url), "rediss:") && isHangUp(err):
		return nil, fmt.Errorf("%w; Redis may want a --store-cert and --store-key that it trusts", err)
	}
	return nil, err
}

// isHangUp reports whether the other end broke off a connection. One that refuses a certificate
// sends an alert, but closes so soon that the alert may be lost.
func isHangUp(err error) bool {
	if errors.Is(err, io.EOF) {
		return true
	}
	failure, ok := errors.AsType[*net.OpError](err)
	return ok && failure.Op != "dial" && !failure.Timeout()
}

// keys returns the tracker's keys, even while it is running. If the state has none, it makes them and reports fresh.
func (f storeFlags) keys() (keys store.Keys, fresh bool, err error) {
	if f.url == "" {
		dir, err := f.dir()
		if err != nil {
			return keys, false, err
		}
		return bolt.Keys(dir)
	}
	shared, err := f.open()
	if err != nil {
		return keys, false, err
	}
	defer shared.Close()
	proposed := store.NewKeys()
	keys, err = shared.Keys(&proposed)
	return keys, keys.Fleet == proposed.Fleet, err
}

// streamShift returns how far the tracker has moved a torrent's stream id, because another torrent had that id.
func (f storeFlags) streamShift(hash torrentfile.Hash) (int, error) {
	dir, err := f.dir()
	if err != nil {
		return 0, err
	}
	if f.url == "" {
		return streamnote.Read(dir, hash)
	}
	shared, err := f.open()
	if err != nil {
		return 0, err
	}
	defer shared.Close()
	records, err := store.ReadAll[store.Publication](shared, store.Publications)
	if err != nil {
		return 0, err
	}
	if shift := records[string(hash[:])].StreamShift; shift > 0 {
		return shift, nil
	}
	return streamnote.Read(dir, hash)
}
