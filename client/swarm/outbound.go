package swarm

import (
	"encoding/binary"
	"time"

	pp "github.com/anacrolix/torrent/peer_protocol"
)

// Write sends the library's messages, each one whole so that blocks can go
// between them.
func (c *conn) Write(p []byte) (int, error) {
	c.partial = append(c.partial, p...)
	rest := c.partial
	var whole []byte
	if !c.greeted {
		if len(rest) < handshakeLen {
			return len(p), nil
		}
		if err := c.greet(rest); err != nil {
			return 0, err
		}
		whole = append(whole, rest[:handshakeLen]...)
		rest = rest[handshakeLen:]
		c.greeted = true
	}
	spoke := false
	for len(rest) >= prefixLen {
		end := prefixLen + int(binary.BigEndian.Uint32(rest))
		if end > len(rest) {
			break
		}
		// The library's keep-alives are only there to wake its writer.
		if end > prefixLen {
			whole = c.filter(whole, rest[:end])
			spoke = true
		}
		rest = rest[end:]
	}
	if spoke && !c.spoken && c.hasDHT && c.swarm.usesDHT() {
		whole = append(whole, c.node.portMessage()...)
	}
	c.partial = append(c.partial[:0], rest...)
	if len(whole) > 0 {
		if err := c.send(whole); err != nil {
			return 0, err
		}
	}
	// The library writes its extended handshake and its bitfield together, first.
	if spoke && !c.spoken {
		c.spoken = true
		close(c.introduced)
	}
	return len(p), nil
}

// filter appends what is to be sent in place of one of the library's messages.
func (c *conn) filter(out, message []byte) []byte {
	switch kind, body := pp.MessageType(message[prefixLen]), message[prefixLen+1:]; {
	case isV2(kind), kind == pp.Have && !c.passHave(int(binary.BigEndian.Uint32(body))):
		return out
	case (kind == pp.Request || kind == pp.Cancel) && !c.swarm.damper.Load().passes(c, kind, parseBlock(body)):
		return out
	case kind == pp.Choke || kind == pp.Unchoke:
		c.requests.setChoked(kind == pp.Choke)
	case kind == pp.Extended && body[0] == pp.HandshakeExtendedID:
		return appendExtended(out, pp.HandshakeExtendedID, c.swarm.introduce(body[1:]))
	}
	return append(out, message...)
}

func (c *conn) send(messages []byte) error {
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	_, err := c.out.Write(messages)
	c.lastSend = time.Now()
	return err
}

// silence returns the time since anything was sent.
func (c *conn) silence() time.Duration {
	c.sendMu.Lock()
	defer c.sendMu.Unlock()
	return time.Since(c.lastSend)
}
