package adminapi

import (
	"encoding/json"
	"fmt"
	"net/http"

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
