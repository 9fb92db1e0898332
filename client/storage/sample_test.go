package storage

import (
	"encoding/hex"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestARecordOfVersion1IsRead(t *testing.T) {
	r := parseRecord(must.Get(hex.DecodeString("0105c0c0bb01d5e49fdbcb90a0f918203c2a4f")), 2, 1)
	if r.have.Count() != 2 || len(r.stamps) != 1 || r.stamps[0].size != 24000 ||
		time.Unix(0, r.stamps[0].mtime).Year() != 2026 {
		t.Errorf("%+v", r)
	}
}
