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
	minElement   = 14  // bytes in a name that POSIX promises
	maxExtension = 16  // bytes in an extension that is worth keeping
)

// NameRules say what a file system forbids or confuses in a name. The zero
// value describes the usual ones of Linux, which take any 255 bytes but "/" and NUL.
type NameRules struct {
	// Windows forbids what Windows and exFAT do: control characters, the
	// characters \<>:"|?*, device names such as NUL, and a final dot or space.
	Windows bool
	// FoldCase takes names that differ only in case for the same.
	FoldCase bool
	// FoldForms takes the Unicode normal forms of a name for the same.
	FoldForms bool
	// OnlyUTF8 forbids bytes that are not UTF-8.
	OnlyUTF8 bool
	// MaxBytes is the length of the longest name. Zero means 255, and other
	// values are brought within 14 to 255.
	MaxBytes int

	// plain forbids control characters and the backslash.
	plain bool
}

// rulesFor returns the rules that hold on every file system of an operating system.
func rulesFor(goos string) NameRules {
	desktop := goos == "windows" || goos == "darwin"
	return NameRules{Windows: goos == "windows", FoldCase: desktop, FoldForms: desktop, OnlyUTF8: desktop}
}

// plainNames are the rules that a torrent's names are held to on every system, unless it gives exact names.
var plainNames = NameRules{OnlyUTF8: true, plain: true}

// and returns the rules that a name obeys if it obeys both r and other.
func (r NameRules) and(other NameRules) NameRules {
	return NameRules{
		Windows:   r.Windows || other.Windows,
		FoldCase:  r.FoldCase || other.FoldCase,
		FoldForms: r.FoldForms || other.FoldForms,
		OnlyUTF8:  r.OnlyUTF8 || other.OnlyUTF8,
		MaxBytes:  min(r.longest(), other.longest()),
		plain:     r.plain || other.plain,
	}
}

func (r NameRules) longest() int {
	if r.MaxBytes == 0 {
		return maxElement
	}
	return min(max(r.MaxBytes, minElement), maxElement)
}

// element makes name one safe path element, changing as little as it can. It
// leaves a name that it has returned as it is.
func (r NameRules) element(name string) string {
	for {
		// Shortening a name can uncover another fault, such as a device name.
		mended := r.mend(name)
		if mended == name {
			return name
		}
		name = mended
	}
}

func (r NameRules) mend(name string) string {
	switch name {
	case "", ".":
		return "_"
	case "..":
		return "__"
	}
	if r.OnlyUTF8 {
		name = strings.ToValidUTF8(name, "_")
	}
	name = r.replaceForbidden(name)
	if r.Windows && isDeviceName(name) {
		name = "_" + name
	}
	name = r.fit(name, "")
	// Windows drops a final dot or space, so "a." would overwrite "a".
	if last := len(name) - 1; r.Windows && (name[last] == '.' || name[last] == ' ') {
		name = name[:last] + "_"
	}
	return name
}

// replaceForbidden puts "_" for each forbidden character. Unlike strings.Map,
// it keeps the bytes that are not UTF-8.
func (r NameRules) replaceForbidden(name string) string {
	if !strings.ContainsFunc(name, r.forbids) {
		return name
	}
	var out strings.Builder
	for name != "" {
		c, size := utf8.DecodeRuneInString(name)
		if r.forbids(c) {
			out.WriteByte('_')
		} else {
			out.WriteString(name[:size])
		}
		name = name[size:]
	}
	return out.String()
}

func (r NameRules) forbids(c rune) bool {
	switch {
	case c == '/' || c == 0:
		return true
	case c == '\\' || unicode.IsControl(c):
		return r.plain || r.Windows
	}
	return r.Windows && strings.ContainsRune(`<>:"|?*`, c)
}

// key is equal for two names that the file system takes for the same.
func (r NameRules) key(name string) string {
	if r.FoldForms {
		name = norm.NFC.String(name)
	}
	if r.FoldCase {
		name = strings.ToUpper(name)
	}
	return name
}

func isDeviceName(name string) bool {
	stem, _, _ := strings.Cut(name, ".")
	stem = strings.ToUpper(strings.TrimRight(stem, " "))
	switch stem {
	case "CON", "PRN", "AUX", "NUL", "CONIN$", "CONOUT$":
		return true
	}
	return (strings.HasPrefix(stem, "COM") || strings.HasPrefix(stem, "LPT")) &&
		utf8.RuneCountInString(stem) == 4 && strings.ContainsAny(stem[3:], "0123456789¹²³")
}

// fit puts tag before name's extension, and shortens the stem until the whole
// is short enough.
func (r NameRules) fit(name, tag string) string {
	room := r.longest() - len(tag)
	if tag == "" && len(name) <= room {
		return name
	}
	ext := path.Ext(name)
	if len(ext) > maxExtension || ext == name || len(ext) > room-utf8.UTFMax {
		ext = ""
	}
	return cut(strings.TrimSuffix(name, ext), room-len(ext)) + tag + ext
}

// cut returns at most size bytes of text, without splitting a character.
func cut(text string, size int) string {
	if len(text) <= size {
		return text
	}
	end := 0
	for start := range text {
		if start > size {
			break
		}
		end = start
	}
	return text[:end]
}
