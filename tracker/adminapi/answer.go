package adminapi

import (
	"encoding/json"
	"errors"
	"net/http"

	"github.com/sattorrent/sattorrent/internal/api"
)

// fail answers with the status code that fits the kind of an error.
func (h handler) fail(w http.ResponseWriter, err error) {
	code := http.StatusInternalServerError
	switch {
	case errors.Is(err, api.ErrForbidden):
		code = http.StatusForbidden
	case errors.Is(err, api.ErrNotFound):
		code = http.StatusNotFound
	case errors.Is(err, api.ErrInvalid):
		code = http.StatusBadRequest
	}
	h.refuse(w, code, err)
}

func (h handler) refuse(w http.ResponseWriter, code int, err error) {
	write(w, code, api.Failure{Error: h.options.Explain(err).Error()})
}

// answer is what the API writes as JSON.
type answer interface {
	api.Status | api.Torrent | api.Job | api.Passkey | api.Passkeys | api.Failure
}

func write[B answer](w http.ResponseWriter, code int, body B) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-store")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(code)
	_ = json.NewEncoder(w).Encode(body) // the caller may have gone
}
