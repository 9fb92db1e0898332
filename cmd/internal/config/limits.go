package config

import (
	"bytes"
	"fmt"

	"github.com/pelletier/go-toml/v2/unstable"
)

// The TOML library compares each key with all the others of its table, and keeps a record for each part of a dotted
// key, so a large file could take very long. These limits are far above what any real file needs.
const (
	maxNames      = 1000    // different names of keys and tables
	maxNameLength = 256     // in bytes
	maxItems      = 100_000 // keys, tables and values together
	maxDepth      = 8       // levels of lists and inline tables, and parts of a dotted key
)

// sizeCounter counts what a file holds, to check it against the limits.
type sizeCounter struct {
	names  map[string]bool
	items  int
	offset uint32 // where the last key starts, for the line number of an error
}

// checkLimits refuses a file that would take long to decode. It leaves syntax errors to the decoder.
func checkLimits(text []byte) error {
	c := sizeCounter{names: map[string]bool{}}
	var parser unstable.Parser
	parser.Reset(text)
	for parser.NextExpression() {
		if err := c.count(parser.Expression(), 0); err != nil {
			return fmt.Errorf("line %d: %w", 1+bytes.Count(text[:c.offset], []byte("\n")), err)
		}
	}
	return nil
}

func (c *sizeCounter) count(node *unstable.Node, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("lists and tables are nested deeper than the limit of %d", maxDepth)
	}
	c.items++
	if c.items > maxItems {
		return fmt.Errorf("the file has more than the limit of %d keys and values", maxItems)
	}
	switch node.Kind {
	case unstable.Table, unstable.ArrayTable:
		return c.countKey(node)
	case unstable.KeyValue:
		if err := c.countKey(node); err != nil {
			return err
		}
		return c.count(node.Value(), depth)
	case unstable.Array, unstable.InlineTable:
		children := node.Children()
		for children.Next() {
			if err := c.count(children.Node(), depth+1); err != nil {
				return err
			}
		}
	}
	return nil
}

func (c *sizeCounter) countKey(node *unstable.Node) error {
	length := 0
	parts := node.Key()
	for parts.Next() {
		part := parts.Node()
		c.offset = part.Raw.Offset
		c.names[string(part.Data)] = true
		length++
		switch {
		case length > maxDepth:
			return fmt.Errorf("a dotted key has more than the limit of %d parts", maxDepth)
		case len(part.Data) > maxNameLength:
			return fmt.Errorf("a key is longer than the limit of %d bytes", maxNameLength)
		case len(c.names) > maxNames:
			return fmt.Errorf("the file has more than the limit of %d different keys", maxNames)
		}
	}
	return nil
}
