package tracker

import (
	"crypto/sha256"
	"errors"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/tracker/store"
)

func TestAPrivateTrackerServesOnlyValidPasskeysAndDropsThePeersOfARevokedOne(t *testing.T) {
	tr := newTracker(t, Config{Private: true})
	oslo := store.Passkey{Digest: sha256.Sum256([]byte("abc"))}
	rome := store.Passkey{Digest: sha256.Sum256([]byte("def"))}
	tr.SetPasskeys(map[string]store.Passkey{"oslo": oslo, "rome": rome})
	for peer, passkey := range []string{"abc", "def"} {
		r := stock(1, peer)
		r.Passkey = passkey
		must.Get(tr.Announce(r, from(1)))
	}
	hashes := []torrentfile.Hash{stock(1, 0).InfoHash}
	if counts := must.Get(tr.Scrape(hashes, host(1), "abc")); counts[0].Leechers != 2 {
		t.Errorf("before: %+v", counts)
	}

	tr.SetPasskeys(map[string]store.Passkey{"oslo": oslo})
	if counts := must.Get(tr.Scrape(hashes, host(1), "abc")); counts[0].Leechers != 1 {
		t.Errorf("after: %+v", counts)
	}
	if _, err := tr.Scrape(hashes, host(1), "def"); !errors.Is(err, ErrPasskey) {
		t.Errorf("a revoked passkey got %v", err)
	}
	if tr.Distinct(oslo) || !tr.Distinct(rome) {
		t.Error("only the valid passkey's number should be in use")
	}
}
