package origin

import (
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/tracker/store"
)

const maxPasskeys = 200_000

// currentPasskeys returns a map that must not be changed. It is nil until the store has been read.
func (s *server) currentPasskeys() map[string]store.Passkey {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.passkeys
}

// setPasskeysLocked replaces all the passkeys. It needs s.changes.
func (s *server) setPasskeysLocked(all map[string]store.Passkey) {
	for site, old := range s.currentPasskeys() {
		if all[site].Digest != old.Digest {
			s.rememberRemovalLocked(removal{table: store.Passkeys, key: site, since: old.Since})
		}
	}
	s.mu.Lock()
	s.passkeys = all
	s.mu.Unlock()
	s.tracker.SetPasskeys(all)
}

// Passkeys lists the sites that have a passkey.
func (s *server) Passkeys() api.Passkeys {
	all := s.currentPasskeys()
	list := api.Passkeys{Required: s.options.Tracker.Private, Sites: []api.Passkey{}}
	for _, site := range slices.Sorted(maps.Keys(all)) {
		list.Sites = append(list.Sites, api.Passkey{Site: site, Since: all[site].Since})
	}
	return list
}

// Grant makes a passkey for a site that has none. Only its digest is kept.
func (s *server) Grant(site string) (api.Passkey, error) {
	s.changes.Lock()
	defer s.changes.Unlock()
	all := maps.Clone(s.currentPasskeys())
	if err := checkGrant(site, all); err != nil {
		return api.Passkey{}, api.Refuse(api.ErrInvalid, err)
	}
	if all == nil {
		return api.Passkey{}, errors.New("the tracker is still starting")
	}

	secret, passkey := s.newPasskey()
	edit := store.Put(store.Passkeys, site, passkey)
	if err := s.store.Write(store.Batch{Edits: []store.Edit{edit}}); err != nil {
		return api.Passkey{}, err
	}
	all[site] = passkey
	s.setPasskeysLocked(all)

	url := strings.TrimSuffix(s.announceURL(), "announce") + secret + "/announce"
	return api.Passkey{Site: site, Since: passkey.Since, Passkey: secret, AnnounceURL: url}, nil
}

func checkGrant(site string, all map[string]store.Passkey) error {
	if err := api.CheckSite(site); err != nil {
		return err
	}
	if _, has := all[site]; has {
		return fmt.Errorf("%s has a passkey already; revoke that first", site)
	}
	if len(all) >= maxPasskeys {
		return fmt.Errorf("the tracker has its limit of %d passkeys", maxPasskeys)
	}
	return nil
}

// newPasskey returns a random passkey that the tracker can tell from all that are in force.
func (s *server) newPasskey() (secret string, passkey store.Passkey) {
	for {
		secret = strings.ToLower(rand.Text())
		passkey = store.Passkey{Digest: sha256.Sum256([]byte(secret)), Since: time.Now()}
		if s.tracker.Distinct(passkey) {
			return secret, passkey
		}
	}
}

// Revoke ends a site's passkey, and removes its peers from their swarms.
func (s *server) Revoke(site string) error {
	s.changes.Lock()
	defer s.changes.Unlock()
	all := maps.Clone(s.currentPasskeys())
	if _, has := all[site]; !has {
		return api.Refuse(api.ErrNotFound, fmt.Errorf("%.200q %w", site, api.ErrNoPasskey))
	}
	edit := store.Edit{Table: store.Passkeys, Key: site}
	if err := s.store.Write(store.Batch{Edits: []store.Edit{edit}}); err != nil {
		return err
	}
	delete(all, site)
	s.setPasskeysLocked(all)
	return nil
}
