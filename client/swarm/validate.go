package swarm

import (
	"encoding/binary"
	"fmt"

	pp "github.com/anacrolix/torrent/peer_protocol"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// The library checks a peer's numbers only from above. It panics on one that is
// negative, or that becomes so in an int of 32 bits, so these checks come first.

// validateBlock checks the piece of the block message that is next to be read, which has the given size.
func (c *conn) validateBlock(size int) error {
	if size < blockHeaderLen {
		return fmt.Errorf("block message of %d bytes", size)
	}
	head, err := c.in.Peek(blockHeaderLen)
	if err != nil {
		return err
	}
	if piece := binary.BigEndian.Uint32(head[prefixLen+1:]); int64(piece) >= int64(c.swarm.meta.NumPieces()) {
		return fmt.Errorf("block of piece %d, which does not exist", piece)
	}
	return nil
}

// validateMetadata checks the piece of an extended message that the library may read as one of BEP 9.
func validateMetadata(message []byte) error {
	var m pp.ExtendedMetadataRequestMsg
	_ = newDecoder(message).Decode(&m) // the library refuses what cannot be read
	if m.Piece < 0 || m.Piece > torrentfile.MaxMetainfoSize/infoBlock {
		return fmt.Errorf("metadata piece %d, which cannot exist", m.Piece)
	}
	return nil
}
