package rpc

import (
	"testing"

	"github.com/sattorrent/sattorrent/client/session/internal/engine"
)

func TestALongCheckIsRecentlyActive(t *testing.T) {
	if quiet(engine.Status{Stage: engine.Checking}) || !quiet(engine.Status{Stage: engine.Seeding}) {
		t.Error("of torrents that changed long ago, only one that is being checked has news")
	}
}
