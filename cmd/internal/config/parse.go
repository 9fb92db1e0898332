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

const windowsPathHint = `a backslash between double quotes is an escape; ` +
	`put a Windows path in single quotes, as in 'C:\data'`

// entry is a table's header, or a key with its values as the text that a flag would be given.
type entry struct {
	key     []string // with the table's name first
	line    int
	isTable bool
	isArray bool
	values  []string
	records [][]entry // for an array of tables, the keys of each [[table]]
}

func (e entry) name() string { return strings.Join(e.key, ".") }

func (e entry) fail(err error) error { return fmt.Errorf("line %d: %s: %w", e.line, e.name(), err) }

// document collects entries from the TOML syntax tree, because only the tree knows their line numbers.
type document struct {
	parser       unstable.Parser
	entries      []entry
	offset, line int // where the last key starts
}

// parse returns the entries of a TOML file, in order.
func parse(text []byte) ([]entry, error) {
	if err := checkLimits(text); err != nil {
		return nil, err
	}
	// The syntax tree's parser accepts repeated keys and malformed numbers, so let the full decoder check the file
	// first.
	if err := toml.Unmarshal(text, new(struct{})); err != nil {
		return nil, explainSyntax(text, err)
	}

	d := document{line: 1}
	d.parser.Reset(text)
	var table []string         // the name of the current [table]
	var record *[]entry        // the keys of the current [[table]]
	arrays := map[string]int{} // the index in d.entries of each array of tables
	for d.parser.NextExpression() {
		node := d.parser.Expression()
		switch node.Kind {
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
				// The new entries belong to the [[table]], not to the document.
				*record = append(*record, d.entries[n:]...)
				d.entries = d.entries[:n]
			}
		}
	}
	return d.entries, d.parser.Error()
}

// locate returns an entry with the full key and the line of a node that is in the given table.
func (d *document) locate(table []string, node *unstable.Node) entry {
	key := slices.Clone(table)
	parts := node.Key()
	for parts.Next() {
		key = append(key, string(parts.Node().Data))
		offset := max(d.offset, int(parts.Node().Raw.Offset))
		d.line += bytes.Count(d.parser.Data()[d.offset:offset], []byte("\n"))
		d.offset = offset
	}
	return entry{key: key, line: d.line}
}

// add adds the entry for a key and its value. An inline table also adds one for each of its own keys.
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
		children := value.Children()
		for children.Next() {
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

// scalar returns a single value as the text that a flag would be given.
func (d *document) scalar(node *unstable.Node) (string, error) {
	text := string(node.Data)
	switch node.Kind {
	case unstable.String:
		// "C:\temp\new" is valid TOML, but means a name with a tab and a newline in it.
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

// explainSyntax rewrites a syntax error to show its line, with a hint for the common mistakes.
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
	unquoted := len(value) > 0 && !bytes.ContainsAny(value[:1], `"'[{`)

	switch {
	case bytes.ContainsRune(lines[number-1], '\u00a0'):
		cause += "; the line has a non-breaking space, so type its spaces again"
	case hasEscape(line):
		cause += "; " + windowsPathHint
	case unquoted && !strings.Contains(cause, "already"):
		cause += `; text needs straight quotes around it, as in rate = "36mbit"`
	}
	return fmt.Errorf("line %d: %#.60q: %s", number, line, cause)
}

// hasEscape reports whether a backslash follows a double quote.
func hasEscape(source []byte) bool {
	_, quoted, _ := bytes.Cut(source, []byte(`"`))
	return bytes.ContainsRune(quoted, '\\')
}
