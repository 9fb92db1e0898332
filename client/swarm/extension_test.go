package swarm

import (
	"bytes"
	"testing"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

func TestOnlyADownloadThatIsDoneSaysUploadOnly(t *testing.T) {
	c := newContent(t, pieceLen, false)
	for s, want := range map[*Swarm]bool{c.seed(t): true, c.leech(t, Events{}): false} {
		hello := dialRaw(t, s, false).await(pp.Extended).ExtendedPayload
		if bytes.Contains(hello, []byte("11:upload_onlyi1e")) != want {
			t.Errorf("want %v: %q", want, hello)
		}
	}
}

func TestUnknownMetadataMessagesAreIgnored(t *testing.T) {
	s := new(infoFetch).Open(nil).(*infoSession)
	check(t, s.Receive([]byte("d8:msg_typei9e5:piecei0ee")))
	check(t, s.Receive([]byte("d8:msg_typei1e5:piecei0eedata")))
	if m := <-s.blocks; string(m.data) != "data" {
		t.Errorf("%+v is taken for a block", m)
	}
}
