package api

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sattorrent/sattorrent/internal/announce"
)

// Passkey is one site's. Its secret is shown only when it is made.
type Passkey struct {
	Site        string    `json:"site"`
	Since       time.Time `json:"since,omitzero"`
	Passkey     string    `json:"passkey,omitempty"`
	AnnounceURL string    `json:"announce_url,omitempty"`
}

// Passkeys are a tracker's.
type Passkeys struct {
	Required bool      `json:"required"`
	Sites    []Passkey `json:"sites"`
}

// CheckSite says why a site cannot have a name, which is also its default location.
func CheckSite(name string) error {
	if name == "" || len(name) > announce.MaxLocationLength || name != strings.TrimSpace(name) || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) {
		return fmt.Errorf("a site's name is 1 to %d bytes of text, with no space at either end", announce.MaxLocationLength)
	}
	return nil
}
