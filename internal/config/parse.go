package config

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

const windowsPathHint = `a backslash between double quotes is an escape; put a Windows path in single quotes, as in 'C:\data'`

// entry is a table's header, or a key and its values as a flag would take them.
type entry struct {
	key     []string // with the table's name first
	line    int
	isTable bool
	isArray bool
	values  []string
	records [][]entry // the keys of each [[table]] by this name
}

func (e entry) name() string { return strings.Join(e.key, ".") }

func (e entry) fail(err error) error { return fmt.Errorf("line %d: %s: %w", e.line, e.name(), err) }

// document gathers entries from the syntax tree, as only that knows their lines.
type document struct {
	parser       unstable.Parser
	entries      []entry
	offset, line int // of the last key
}

func parse(text []byte) ([]entry, error) {
	if err := checkLimits(text); err != nil {
		return nil, err
	}
	// The tree's parser lets through repeated keys and malformed numbers.
	if err := toml.Unmarshal(text, new(struct{})); err != nil {
		return nil, explainSyntax(text, err)
	}
	d := document{line: 1}
	d.parser.Reset(text)
	var table []string
	var record *[]entry
	arrays := map[string]int{} // the position among the entries of each [[table]]
	for d.parser.NextExpression() {
		switch node := d.parser.Expression(); node.Kind {
		case unstable.Table:
			e := d.locate(nil, node)
			e.isTable = true
			table = e.key
			record = nil
			d.entries = append(d.entries, e)
		case unstable.ArrayTable:
			e := d.locate(nil, node)
			name := fmt.Sprintf("%q", e.key)
			i, known := arrays[name]
			if !known {
				i = len(d.entries)
				arrays[name] = i
				d.entries = append(d.entries, e)
			}
			n := len(d.entries[i].records)
			d.entries[i].records = append(d.entries[i].records, nil)
			record = &d.entries[i].records[n]
			table = nil
		case unstable.KeyValue:
			n := len(d.entries)
			if err := d.add(table, node); err != nil {
				return nil, err
			}
			if record != nil {
				*record, d.entries = append(*record, d.entries[n:]...), d.entries[:n]
			}
		}
	}
	return d.entries, d.parser.Error()
}

func (d *document) locate(table []string, node *unstable.Node) entry {
	key := slices.Clone(table)
	for parts := node.Key(); parts.Next(); {
		key = append(key, string(parts.Node().Data))
		offset := max(d.offset, int(parts.Node().Raw.Offset))
		d.line += bytes.Count(d.parser.Data()[d.offset:offset], []byte("\n"))
		d.offset = offset
	}
	return entry{key: key, line: d.line}
}

func (d *document) add(table []string, pair *unstable.Node) error {
	e := d.locate(table, pair)
	value := pair.Value()
	if len(e.key) > 2 {
		return e.fail(errors.New("tables do not nest; put the key under [command]"))
	}
	items := []*unstable.Node{value}
	e.isArray = value.Kind == unstable.Array
	e.isTable = value.Kind == unstable.InlineTable
	if e.isArray || e.isTable {
		items = nil
		for children := value.Children(); children.Next(); {
			items = append(items, children.Node())
		}
	}
	if e.isTable {
		d.entries = append(d.entries, e)
		for _, item := range items {
			if err := d.add(e.key, item); err != nil {
				return err
			}
		}
		return nil
	}
	for _, item := range items {
		text, err := d.scalar(item)
		if err != nil {
			return e.fail(err)
		}
		e.values = append(e.values, text)
	}
	d.entries = append(d.entries, e)
	return nil
}

func (d *document) scalar(node *unstable.Node) (string, error) {
	text := string(node.Data)
	switch node.Kind {
	case unstable.String:
		// "C:\temp\new" is valid TOML, for a name with a tab and a newline in it.
		if raw := d.parser.Raw(node.Raw); hasEscape(raw) && strings.ContainsFunc(text, unicode.IsControl) {
			return "", errors.New(windowsPathHint)
		}
	case unstable.Integer:
		n, err := strconv.ParseInt(text, 0, 64)
		return strconv.FormatInt(n, 10), explainValue(text, err)
	case unstable.Float:
		text = strings.ReplaceAll(text, "_", "")
	case unstable.Array, unstable.InlineTable:
		return "", errors.New("a list may hold only strings, numbers and booleans")
	}
	return text, nil
}

func explainSyntax(text []byte, err error) error {
	syntax, ok := errors.AsType[*toml.DecodeError](err)
	if !ok {
		return err
	}
	number, _ := syntax.Position()
	lines := bytes.Split(text, []byte("\n"))
	number = min(max(number, 1), len(lines))
	line := bytes.TrimSpace(lines[number-1])
	cause := strings.TrimPrefix(syntax.Error(), "toml: ")
	_, value, _ := bytes.Cut(line, []byte("="))
	value = bytes.TrimSpace(value)
	switch {
	case bytes.ContainsRune(lines[number-1], '\u00a0'):
		cause += "; the line has a non-breaking space, so type its spaces again"
	case hasEscape(line):
		cause += "; " + windowsPathHint
	case len(value) > 0 && !bytes.ContainsAny(value[:1], `"'[{`) && !strings.Contains(cause, "already"):
		cause += `; text needs straight quotes around it, as in rate = "36mbit"`
	}
	return fmt.Errorf("line %d: %#.60q: %s", number, line, cause)
}

// hasEscape reports whether a backslash follows a double quote.
func hasEscape(source []byte) bool {
	_, quoted, _ := bytes.Cut(source, []byte(`"`))
	return bytes.ContainsRune(quoted, '\\')
}
