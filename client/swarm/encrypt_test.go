package swarm

import (
	"testing"

	"github.com/sattorrent/sattorrent/client/internal/sample"
)

func TestThePoliciesOfBothEndsDecideOnEncryption(t *testing.T) {
	c := newContent(t, pieceLen, false)
	for name, policy := range map[string]struct {
		leech, seed Encryption
		encrypted   bool
	}{
		"neither cares":             {leech: Tolerated, seed: Tolerated},
		"the dialler prefers it":    {leech: Preferred, seed: Tolerated, encrypted: true},
		"the other end requires it": {leech: Tolerated, seed: Required, encrypted: true},
	} {
		t.Run(name, func(t *testing.T) {
			seed := c.seed(t)
			seed.node.SetEncryption(policy.seed)
			leech := c.leech(t, Events{})
			leech.node.SetEncryption(policy.leech)
			seed.node.Limits().Set(Up, 8) // so that the connection outlasts the check
			fetchAll(leech, seed)
			sample.Eventually(t, "the connection", func() bool { return leech.Peers() == 1 })
			if peer := leech.PeerList()[0]; peer.Encrypted != policy.encrypted || peer.Incoming || peer.UTP {
				t.Errorf("%+v", peer)
			}
		})
	}
}
