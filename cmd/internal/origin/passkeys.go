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

// setPasskeys needs o.changing to be held.
func (o *Origin) setPasskeys(all map[string]store.Passkey) {
	for site, old := range o.passkeys {
		if all[site].Digest != old.Digest {
			o.noteRemoval(removal{store.Passkeys, site, old.Since})
		}
	}
	o.passkeys = all
	o.tracker.SetPasskeys(all)
}

// Passkeys lists the sites that have one.
func (o *Origin) Passkeys() api.Passkeys {
	o.changing.Lock()
	defer o.changing.Unlock()
	list := api.Passkeys{Required: o.config.Tracker.Private, Sites: []api.Passkey{}}
	for _, site := range slices.Sorted(maps.Keys(o.passkeys)) {
		list.Sites = append(list.Sites, api.Passkey{Site: site, Since: o.passkeys[site].Since})
	}
	return list
}

// Grant makes a passkey for a site that has none. Only its digest is kept.
func (o *Origin) Grant(site string) (api.Passkey, error) {
	o.changing.Lock()
	defer o.changing.Unlock()
	_, has := o.passkeys[site]
	switch err := api.CheckSite(site); {
	case err != nil:
		return api.Passkey{}, api.Refuse(api.ErrInvalid, err)
	case has:
		return api.Passkey{}, api.Refuse(api.ErrInvalid, fmt.Errorf("%s has a passkey already; revoke that first", site))
	case len(o.passkeys) >= maxPasskeys:
		return api.Passkey{}, api.Refuse(api.ErrInvalid, fmt.Errorf("the tracker has its limit of %d passkeys", maxPasskeys))
	case o.passkeys == nil:
		return api.Passkey{}, errors.New("the tracker is still starting")
	}
	var secret string
	var passkey store.Passkey
	for secret == "" || !o.tracker.Distinct(passkey) {
		secret = strings.ToLower(rand.Text())
		passkey = store.Passkey{Digest: sha256.Sum256([]byte(secret)), Since: time.Now()}
	}
	if err := o.store.Write(store.Batch{Edits: []store.Edit{store.Put(store.Passkeys, site, passkey)}}); err != nil {
		return api.Passkey{}, err
	}
	o.passkeys[site] = passkey
	o.setPasskeys(o.passkeys)
	url := strings.TrimSuffix(o.config.AnnounceURL(), "announce") + secret + "/announce"
	return api.Passkey{Site: site, Since: passkey.Since, Passkey: secret, AnnounceURL: url}, nil
}

// Revoke ends a site's passkey, and removes its peers from their swarms.
func (o *Origin) Revoke(site string) error {
	o.changing.Lock()
	defer o.changing.Unlock()
	if _, has := o.passkeys[site]; !has {
		return api.Refuse(api.ErrNotFound, fmt.Errorf("%.200q has no passkey; 'sattorrent passkey list' shows who does", site))
	}
	if err := o.store.Write(store.Batch{Edits: []store.Edit{{Table: store.Passkeys, Key: site}}}); err != nil {
		return err
	}
	rest := maps.Clone(o.passkeys)
	delete(rest, site)
	o.setPasskeys(rest)
	return nil
}
