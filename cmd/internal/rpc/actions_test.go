package rpc

import (
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/daemon"
)

func TestALongCheckIsRecentlyActive(t *testing.T) {
	if quiet(daemon.Status{Stage: daemon.Checking}) || !quiet(daemon.Status{Stage: daemon.Seeding}) {
		t.Error("of torrents that changed long ago, only one that is being checked has news")
	}
}
