package adminapi

import (
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/sattorrent/sattorrent/internal/api"
)

const maxPasskeyRequest = 4 << 10

func (h handler) passkeys(w http.ResponseWriter, _ *http.Request) {
	write(w, http.StatusOK, h.backend.Passkeys())
}

func (h handler) grant(w http.ResponseWriter, r *http.Request) {
	var asked api.Passkey
	body := http.MaxBytesReader(w, r.Body, maxPasskeyRequest)
	if err := json.NewDecoder(body).Decode(&asked); err != nil {
		h.refuse(w, http.StatusBadRequest, fmt.Errorf("the body is not a request for a passkey: %w", err))
		return
	}
	granted, err := h.backend.Grant(asked.Site)
	if err != nil {
		h.fail(w, err)
		return
	}
	write(w, http.StatusCreated, granted)
}

func (h handler) revoke(w http.ResponseWriter, r *http.Request) {
	if err := h.backend.Revoke(r.URL.Query().Get("site")); err != nil {
		h.fail(w, err)
		return
	}
	w.WriteHeader(http.StatusNoContent)
}
