// Package escape makes untrusted text safe to show, so that it cannot control a terminal ([Line]), a shell
// ([ShellWord]) or a spreadsheet ([Cell]). It imports no other package of the project.
package escape

import (
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// isControl reports whether a character moves the cursor, reorders the text or starts a command.
func isControl(r rune) bool {
	return unicode.In(r, unicode.Cc, unicode.Bidi_Control, unicode.Zl, unicode.Zp)
}

// replace returns text with each control character, and each byte that is not UTF-8, replaced by the result of with.
func replace(text string, with func(unsafe string) string) string {
	var result strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		character := text[:size]
		if isControl(r) || r == utf8.RuneError && size == 1 {
			character = with(character)
		}
		result.WriteString(character)
		text = text[size:]
	}
	return result.String()
}

// Line writes control characters, and bytes that are not UTF-8, as \n, \x1b or \u202e.
// It leaves backslashes alone, so a second pass changes nothing.
func Line(text string) string {
	return replace(text, func(unsafe string) string { return strings.Trim(strconv.QuoteToASCII(unsafe), `"`) })
}

// Lines is like Line, but keeps line breaks. It is for a text whose line breaks can be trusted.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Line(line)
	}
	return strings.Join(lines, "\n")
}

// Writer returns a writer that escapes each write with Lines, and passes it on to w.
func Writer(w io.Writer) io.Writer { return writer{w} }

type writer struct{ to io.Writer }

func (w writer) Write(text []byte) (int, error) {
	if _, err := io.WriteString(w.to, Lines(string(text))); err != nil {
		return 0, err
	}
	return len(text), nil
}

// JSON escapes the control characters that encoding/json leaves in its strings. The value stays the same.
func JSON(encoded string) string {
	return replace(encoded, func(unsafe string) string {
		if unsafe == "\n" {
			return unsafe
		}
		r, _ := utf8.DecodeRuneInString(unsafe)
		return fmt.Sprintf(`\u%04x`, r)
	})
}

// Cell returns text that a spreadsheet will not run as a formula.
func Cell(text string) string {
	text = Line(text)
	// Some spreadsheets skip leading spaces, and some also accept the full-width signs.
	if strings.IndexAny(strings.TrimSpace(text), "=+-@＝＋－＠") == 0 {
		return "'" + text
	}
	return text
}

// ShellWord returns printable text on one line that a POSIX shell reads as the given word.
func ShellWord(word string) string {
	const plain = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./:@%+=,-"
	if word != "" && word[0] != '=' && strings.Trim(word, plain) == "" {
		return word
	}
	if Line(word) == word {
		return "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
	}

	// Not every sh has $'…', so printf makes the bytes. The shell drops the line breaks at the end of a command's
	// output, so those come from IFS: it holds a space, a tab and a line break, and ${IFS#??} is the last of them.
	body := strings.TrimRight(word, "\n")
	breaks := strings.Repeat("${IFS#??}", len(word)-len(body))
	format := strings.NewReplacer(`\`, `\\`, "%", "%%", "'", octal("'"), "!", octal("!")).Replace(body)
	if rest, found := strings.CutPrefix(format, "-"); found {
		format = octal("-") + rest // Otherwise printf would read it as an option.
	}
	return `"$(printf '` + replace(format, octal) + `')` + breaks + `"`
}

// octal writes each byte as an escape of printf, such as \033.
func octal(text string) string {
	var result strings.Builder
	for _, b := range []byte(text) {
		fmt.Fprintf(&result, `\%03o`, b)
	}
	return result.String()
}
