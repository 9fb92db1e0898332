package api

import (
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sattorrent/sattorrent/internal/announce"
)

// Passkey is the credential of one site. The secret itself is shown only when it is made.
type Passkey struct {
	Site        string    `json:"site"`
	Since       time.Time `json:"since,omitzero"`
	Passkey     string    `json:"passkey,omitempty"`
	AnnounceURL string    `json:"announce_url,omitempty"`
}

// Passkeys lists a tracker's passkeys, and says whether sites must have one.
type Passkeys struct {
	Required bool      `json:"required"`
	Sites    []Passkey `json:"sites"`
}

// CheckSite returns an error if name is not a valid name for a site. The name is also the site's default location.
func CheckSite(name string) error {
	const limit = announce.MaxLocationLength
	if !isShortText(name, limit) || name != strings.TrimSpace(name) {
		return fmt.Errorf("a site's name is 1 to %d bytes of text, with no space at either end", limit)
	}
	return nil
}

// isShortText reports whether s is 1 to limit bytes of UTF-8 with no control characters.
func isShortText(s string, limit int) bool {
	return s != "" && len(s) <= limit && utf8.ValidString(s) && !strings.ContainsFunc(s, unicode.IsControl)
}
