package swarm

import (
	"encoding/binary"
	"slices"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

const (
	maxBlock       = 128 << 10
	blockHeaderLen = prefixLen + 9 // then type, piece and offset
	requestLen     = 13            // type, piece, offset and length; a cancel is the same
)

// block is the part of a piece that a request names.
type block struct{ piece, offset, length uint32 }

// parseBlock reads the body of a request or a cancel.
func parseBlock(body []byte) block {
	return block{
		piece:  binary.BigEndian.Uint32(body),
		offset: binary.BigEndian.Uint32(body[4:]),
		length: binary.BigEndian.Uint32(body[8:]),
	}
}

// parseBlockHeader reads the start of a piece message, from its length prefix on.
func parseBlockHeader(header []byte) block {
	return block{
		piece:  binary.BigEndian.Uint32(header[prefixLen+1:]),
		offset: binary.BigEndian.Uint32(header[prefixLen+5:]),
		length: prefixLen + binary.BigEndian.Uint32(header) - blockHeaderLen,
	}
}

// message returns a request or a cancel for the block.
func (b block) message(kind pp.MessageType) []byte {
	message := binary.BigEndian.AppendUint32(nil, requestLen)
	message = append(message, byte(kind))
	message = binary.BigEndian.AppendUint32(message, b.piece)
	message = binary.BigEndian.AppendUint32(message, b.offset)
	return binary.BigEndian.AppendUint32(message, b.length)
}

// blockMessage reuses buf for a piece message whose data is yet to be filled in.
func blockMessage(buf []byte, b block) []byte {
	size := blockHeaderLen + int(b.length)
	buf = slices.Grow(buf[:0], size)
	buf = binary.BigEndian.AppendUint32(buf, uint32(size-prefixLen))
	buf = append(buf, byte(pp.Piece))
	buf = binary.BigEndian.AppendUint32(buf, b.piece)
	buf = binary.BigEndian.AppendUint32(buf, b.offset)
	return buf[:size]
}
