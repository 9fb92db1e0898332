package bolt

import (
	"bytes"
	"compress/gzip"
	"io"
	"net/netip"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/tracker/store"
)

func FuzzStoredRecordsReadBackTheSame(f *testing.F) {
	record := store.Record{Location: "oslo", Left: 5}
	db := must.Get(Open(f.TempDir()))
	record.See(time.Unix(1.8e9, 0), netip.MustParseAddrPort("[2001:db8::1]:6881"))
	var backup bytes.Buffer
	must.Do(store.Backup(&backup, db, slices.Values([][]byte{record.Append(nil)})))
	must.Do(db.Close())
	f.Add(record.Append(nil))
	f.Add(store.Site{Location: "oslo", Have: bitfield.Of(90, 3)}.Append(nil))
	f.Add(must.Get(io.ReadAll(must.Get(gzip.NewReader(&backup)))))
	zip := must.Get(gzip.NewWriterLevel(nil, gzip.NoCompression))
	f.Fuzz(func(t *testing.T, data []byte) {
		_ = store.EachRecord(data, func(r *store.Record) {
			written := r.Append(nil)
			if err := store.EachRecord(written, func(again *store.Record) {
				if !bytes.Equal(again.Append(nil), written) {
					t.Errorf("%+v became %+v", r, again)
				}
			}); err != nil {
				t.Error(err)
			}
		})
		site, err := store.ParseSite(data)
		if err == nil && !reflect.DeepEqual(must.Get(store.ParseSite(site.Append(nil))), site) {
			t.Errorf("%+v has changed", site)
		}
		_, _, _ = parseFormat1Peer(data)
		var zipped bytes.Buffer
		zip.Reset(&zipped)
		must.Get(zip.Write(data))
		must.Do(zip.Close())
		if keys, _, _, err := store.CheckBackup(&zipped); err == nil && keys.Signing == nil {
			t.Error("a backup passes without keys")
		}
	})
}
