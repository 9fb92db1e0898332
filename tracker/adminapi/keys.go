package adminapi

import (
	"encoding/json"
	"fmt"
	"net/http"
	"time"

	"github.com/sattorrent/sattorrent/internal/api"
)

func (h handler) passkeys(w http.ResponseWriter, _ *http.Request) {
	write(w, http.StatusOK, h.backend.Passkeys())
}

func (h handler) grant(w http.ResponseWriter, r *http.Request) {
	var asked api.Passkey
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, 4<<10)).Decode(&asked); err != nil {
		refuse(w, http.StatusBadRequest, fmt.Errorf("the body is not a request for a passkey: %w", err))
	} else if granted, err := h.backend.Grant(asked.Site); err != nil {
		fail(w, err)
	} else {
		write(w, http.StatusCreated, granted)
	}
}

func (h handler) revoke(w http.ResponseWriter, r *http.Request) {
	if err := h.backend.Revoke(r.URL.Query().Get("site")); err != nil {
		fail(w, err)
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
}

// backup may fail after it has begun. The reader then finds that the backup has no end.
func (h handler) backup(w http.ResponseWriter, _ *http.Request) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // or the server's own will do
	w.Header().Set("Content-Type", "application/gzip")
	w.Header().Set("Cache-Control", "no-store")
	if err := h.backend.Backup(w); err != nil {
		fail(w, err)
	}
}
