package torrentfile

import (
	"errors"
	"fmt"
	"strings"
)

// ErrMalformed reports a torrent whose description of its files is invalid or ambiguous.
var ErrMalformed = errors.New("the torrent's info dictionary is malformed")

var errTooDeep = fmt.Errorf("a path has more than the limit of %d levels", maxPathDepth)

// validateInfo makes the checks that decoding would hide or make expensive. The decoder reads a missing number as zero,
// and a list of one item as that item.
func validateInfo(raw value) error {
	if !raw.is('d') {
		return errors.New("this is not a torrent: it has no info dictionary")
	}
	given := map[string]bool{}
	for key, v := range raw.entries() {
		var err error
		switch key {
		case "name", "name.utf-8", "pieces", "attr":
			err = wantKind(key, v, kindText)
		case "length", "piece length", "meta version":
			err = wantKind(key, v, kindNumber)
		case "files":
			err = validateFiles(v)
		case "file tree":
			err = validateTree(v)
		default:
			continue
		}
		if err == nil && given[key] {
			err = errRepeated(key)
		}
		if err != nil {
			return fmt.Errorf("%w: %w", ErrMalformed, err)
		}
		given[key] = true
	}

	hasV1Files := given["length"] || given["files"]
	switch {
	case !given["name"] && !given["name.utf-8"]:
		return errors.New("the torrent has no name")
	case given["length"] && given["files"]:
		return fmt.Errorf(`%w: it has both the "length" of one file and a list of "files"`, ErrMalformed)
	case given["file tree"] && hasV1Files && string(raw.field("meta version")) != "i2e":
		return fmt.Errorf(`%w: it has a "file tree", but its "meta version" is not 2`, ErrMalformed)
	}
	return nil
}

func errRepeated(key string) error { return fmt.Errorf("%q is given twice", key) }

func wantKind(key string, v value, want kind) error {
	if got := v.kind(); got != want {
		return fmt.Errorf("%q is %s, not %s", key, got, want)
	}
	return nil
}

// validateFiles checks the file list of BEP 3.
func validateFiles(list value) error {
	if err := wantKind("files", list, kindList); err != nil {
		return err
	}
	count := 0
	for range list.items() {
		count++
	}
	if count > MaxFiles {
		return errTooManyFiles
	}
	number := 0
	for entry := range list.items() {
		number++
		if err := validateEntry(entry, true); err != nil {
			return fmt.Errorf("file %d: %w", number, err)
		}
	}
	return nil
}

// validateEntry checks what a file list or a file tree says of one file.
// BEP 47 lets a link do without a length, and padding without a path.
func validateEntry(entry value, needsPath bool) error {
	if !entry.is('d') {
		return fmt.Errorf("it is %s, not a dictionary", entry.kind())
	}
	given := map[string]bool{}
	attr := ""
	for key, v := range entry.entries() {
		var err error
		switch key {
		case "length":
			err = wantKind(key, v, kindNumber)
		case "pieces root":
			err = wantKind(key, v, kindText)
		case "attr":
			attr = v.text()
			err = wantKind(key, v, kindText)
		case "path", "path.utf-8", "symlink path":
			err = validatePath(key, v)
		default:
			continue
		}
		if err != nil {
			return err
		}
		if given[key] {
			return errRepeated(key)
		}
		given[key] = string(v) != "le" // an empty path counts as none
	}
	if !given["length"] && !strings.Contains(attr, "l") {
		return errors.New("it has no length")
	}
	if needsPath && !given["path"] && !given["path.utf-8"] && !strings.Contains(attr, "p") {
		return errors.New("it has no path")
	}
	return nil
}

func validatePath(key string, path value) error {
	if err := wantKind(key, path, kindList); err != nil {
		return err
	}
	depth := 0
	for element := range path.items() {
		depth++
		if depth > maxPathDepth {
			return errTooDeep
		}
		if element.kind() != kindText {
			return fmt.Errorf("%q holds %s, not a name", key, element.kind())
		}
	}
	return nil
}

// validateTree checks the file tree of BEP 52. The scanner has already limited its depth.
func validateTree(tree value) error {
	if err := wantKind("file tree", tree, kindDictionary); err != nil {
		return err
	}
	// In a tree a file takes two dictionaries, and may have a folder to itself.
	if tree.countDicts() > 3*MaxFiles+1 {
		return errTooManyFiles
	}
	return validateNode("file tree", tree)
}

// validateNode checks a folder or a file of a file tree. A file is a dictionary whose only key is "".
func validateNode(name string, node value) error {
	if !node.is('d') {
		return fmt.Errorf("%.80q is %s, not a file or a folder", name, node.kind())
	}
	given := map[string]bool{}
	for key, child := range node.entries() {
		if given[key] {
			return fmt.Errorf("%.80q has %.80q twice", name, key)
		}
		given[key] = true
		if key != "" {
			if err := validateNode(key, child); err != nil {
				return err
			}
			continue
		}
		if err := validateEntry(child, false); err != nil {
			return fmt.Errorf("file %.80q: %w", name, err)
		}
	}
	if given[""] && len(given) > 1 {
		return fmt.Errorf("%.80q is both a file and a folder", name)
	}
	return nil
}
