package torrentfile

import (
	"path"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

const (
	maxElement   = 255 // bytes in a name, on every common file system
	maxExtension = 16  // bytes in an extension that is worth keeping
)

// nameRules are what a system's file names must obey.
type nameRules struct {
	windows  bool
	foldCase bool
}

func rulesFor(goos string) nameRules {
	return nameRules{windows: goos == "windows", foldCase: goos == "windows" || goos == "darwin"}
}

// element makes name one safe path element, changing as little as it can.
func (r nameRules) element(name string) string {
	switch name {
	case "", ".":
		return "_"
	case "..":
		return "__"
	}
	name = strings.Map(func(c rune) rune {
		if c == '/' || c == '\\' || unicode.IsControl(c) || r.windows && strings.ContainsRune(`<>:"|?*`, c) {
			return '_'
		}
		return c
	}, strings.ToValidUTF8(name, "_"))
	if r.windows && isDeviceName(name) {
		name = "_" + name
	}
	name = fit(name, "")
	// Windows drops a final dot or space, so "a." would overwrite "a".
	if last := len(name) - 1; r.windows && (name[last] == '.' || name[last] == ' ') {
		name = name[:last] + "_"
	}
	return name
}

// key is equal for two names that the file system takes for the same.
func (r nameRules) key(name string) string {
	if r.foldCase {
		return strings.ToUpper(norm.NFC.String(name))
	}
	return name
}

func isDeviceName(name string) bool {
	stem, _, _ := strings.Cut(name, ".")
	switch stem = strings.ToUpper(strings.TrimRight(stem, " ")); stem {
	case "CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$":
		return true
	}
	return (strings.HasPrefix(stem, "COM") || strings.HasPrefix(stem, "LPT")) &&
		utf8.RuneCountInString(stem) == 4 && strings.ContainsAny(stem[3:], "0123456789¹²³")
}

// fit puts tag before name's extension, and shortens the stem until the whole
// is within maxElement.
func fit(name, tag string) string {
	ext := path.Ext(name)
	if len(ext) > maxExtension || ext == name {
		ext = ""
	}
	stem := strings.TrimSuffix(name, ext)
	if room := maxElement - len(tag) - len(ext); len(stem) > room {
		for !utf8.RuneStart(stem[room]) {
			room--
		}
		stem = stem[:room]
	}
	return stem + tag + ext
}
