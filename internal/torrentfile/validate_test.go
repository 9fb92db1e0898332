package torrentfile

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func withEntry(entry string) string { return withFiles(1, v1File(5, "", "a"), entry) }

func withNode(node string) string { return withInfo(v2Info(fields{"a": v2File(5), "b": node}, nil)) }

func TestMalformedFileListsAreRefused(t *testing.T) {
	path := list(str("b"))
	files := list(v1File(10, "", "a"))
	for _, c := range []struct{ cause, data string }{
		{"file 2: it has no length", withEntry(dict(fields{"path": path}))},
		{"file 2: it has no length", withEntry(dict(fields{"path": path, "attr": str("p")}))},
		{"file 2: it has no path", withEntry(dict(fields{"length": num(1)}))},
		{"file 2: it has no path", withEntry(v1File(1, ""))},
		{"file 2: it is a list", withEntry(list(v1File(1, "", "b")))},
		{`"length" is a list`, withEntry(dict(fields{"length": list(num(1)), "path": path}))},
		{`"length" is given twice`, withEntry("d6:lengthi1e6:lengthi2e4:pathl1:bee")},
		{`"path" is text`, withEntry(dict(fields{"length": num(1), "path": str("b")}))},
		{`"path" holds a list`, withEntry(dict(fields{"length": num(1), "path": list(path)}))},
		{`"attr" is a list`, withEntry(dict(fields{"length": num(1), "path": path, "attr": list(str("p"))}))},
		{"limit of 256 levels", withEntry(v1File(1, "", slices.Repeat([]string{"d"}, maxPathDepth+1)...))},
		{`"files" is a dictionary`, withInfo(v1Info(fields{"length": "", "files": v1File(10, "", "a")}))},
		{"has both", withInfo(v1Info(fields{"files": files}))},
		{"has both", withInfo(v1Info(fields{"files": list()}))},
		{`"length" is a list`, withInfo(v1Info(fields{"length": list(num(10))}))},
		{`"name" is a list`, withInfo(v1Info(fields{"name": path}))},
		{`"pieces" is a list`, withInfo(v1Info(fields{"pieces": list(strings.Repeat(num(1), 20))}))},
		{"is not 2", withInfo(v1Info(fields{"file tree": dict(fields{"top": v2File(10)})}))},
		{`"file tree" is a list`, withInfo(v2Info(nil, fields{"file tree": list(dict(fields{"a": v2File(1)}))}))},
		{`file "b": it has no length`, withNode(dict(fields{"": dict(nil)}))},
		{`file "b": it is a list`, withNode(dict(fields{"": list(dict(fields{"length": num(0)}))}))},
		{`"b" is a list`, withNode(list(v2File(1)))},
		{"both a file and a folder", withNode(dict(fields{"": dict(fields{"length": num(0)}), "c": v2File(1)}))},
		{`"c" twice`, withNode("d1:c" + v2File(1) + "1:c" + v2File(2) + "e")},
		{"disagree", withInfo(v2Info(fields{"other": v2File(10)}, fields{"files": files, "pieces": hashes(1)}))},
	} {
		_, err := Parse([]byte(c.data))
		if !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("%.100q: got %v, want %q", c.data, err, c.cause)
		}
	}
}

func TestWhatTheSpecificationsLeaveOutIsNotMissed(t *testing.T) {
	for data, files := range map[string]int{
		withEntry(dict(fields{"length": num(1), "attr": str("p")})):                1,
		withEntry(dict(fields{"path": list(str("b")), "attr": str("l")})):          2,
		withEntry(dict(fields{"length": num(1), "path.utf-8": list(str("b"))})):    2,
		withEntry(v1File(1, "", slices.Repeat([]string{"d"}, maxPathDepth)...)):    2,
		withNode(dict(fields{"": dict(fields{"attr": str("l")})})):                 2,
		withNode(dict(fields{"": dict(fields{"length": num(0), "mtime": "i1e"})})): 2,
		withNode(dict(nil)): 1,
	} {
		if got := mustParse(t, data).Files; len(got) != files {
			t.Errorf("%.100q: got %v", data, got)
		}
	}
}

func TestTooManyFoldersAreRefused(t *testing.T) {
	if testing.Short() {
		t.Skip("it parses a million folders")
	}
	var files []string
	below := slices.Repeat([]string{"d"}, maxPathDepth-1)
	for i := range MaxFiles/len(below) + 1 {
		files = append(files, v1File(1, "", append([]string{fmt.Sprint(i)}, below...)...))
	}
	_, err := Parse([]byte(withFiles(1, files...)))
	wantError(t, err, "1000000 folders")
}

func TestTooDeepAFolderIsNotWalked(t *testing.T) {
	t.Chdir(t.TempDir())
	write(t, filepath.Join("top", strings.Repeat("d/", maxPathDepth+20), "file"), []byte("x"))
	visited := 0
	_, err := Create(t.Context(), "top", Options{Permit: func(string) error {
		visited++
		return nil
	}})
	wantError(t, err, "limit of 256 levels")
	if visited > maxPathDepth+1 {
		t.Errorf("%d levels were looked at", visited)
	}
}
