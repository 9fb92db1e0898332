package torrentfile

import (
	"fmt"
	"io/fs"
	"path"
	"slices"
	"strings"
	"testing"
	"unicode"

	"pgregory.net/rapid"
)

// checkWritable reports why the paths could not all be made as files.
func checkWritable(paths []string) error {
	files := map[string]bool{}
	for _, p := range paths {
		long := slices.ContainsFunc(strings.Split(p, "/"), func(e string) bool { return len(e) > maxElement })
		forbidden := strings.Contains(p, `\`) || strings.ContainsFunc(p, unicode.IsControl)
		if !fs.ValidPath(p) || p == "." || long || forbidden || files[p] {
			return fmt.Errorf("%q is unsafe or repeated", p)
		}
		files[p] = true
	}
	for _, p := range paths {
		for dir := path.Dir(p); dir != "."; dir = path.Dir(dir) {
			if files[dir] {
				return fmt.Errorf("%q is both a file and a folder", dir)
			}
		}
	}
	return nil
}

func placeAll(goos string, files [][]string) []string {
	l := newLayout("top", rulesFor(goos).and(plainNames))
	var paths []string
	for _, elements := range files {
		paths = append(paths, l.place(elements))
	}
	return paths
}

func TestUnsafePathsStayRecognisable(t *testing.T) {
	long := strings.Repeat("é", 200)
	for _, c := range []struct {
		goos  string
		files [][]string
		want  string
	}{
		{
			"linux", [][]string{{"..", "..", "a"}, {"/etc/passwd"}, {"", ".", `b\c`}, {}},
			"top/__/__/a top/_etc_passwd top/b_c top/_",
		},
		{"linux", [][]string{{"a\x00\x1b"}, {"caf\xe9"}, {"CON"}, {"a:b."}}, "top/a__ top/caf_ top/CON top/a:b."},
		{
			"linux", [][]string{{long + ".txt"}, {long + ".txt"}},
			"top/" + long[:250] + ".txt top/" + long[:248] + ".1.txt",
		},
		{
			"linux", [][]string{{"a"}, {"a", "x"}, {"a", "y"}, {"d", "x"}, {"d"}, {"A"}},
			"top/a top/a.1/x top/a.1/y top/d/x top/d.2 top/A",
		},
		{"darwin", [][]string{{"é"}, {"E\u0301"}}, "top/é top/E\u0301.1"},
		{
			"windows", [][]string{{"con.txt"}, {"COM1"}, {"COMA"}, {"C:", "a."}},
			"top/_con.txt top/_COM1 top/COMA top/C_/a_",
		},
	} {
		if got := strings.Join(placeAll(c.goos, c.files), " "); got != c.want {
			t.Errorf("%s %q:\n got %q\nwant %q", c.goos, c.files, got, c.want)
		}
	}
}

func TestAnyPathsCanBeWrittenSideBySide(t *testing.T) {
	element := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{
		"", ".", "..", "a", "a.1", "A", "_", "/", "\xff", "nul", strings.Repeat("語", 100),
	}))
	rapid.Check(t, func(t *rapid.T) {
		goos := rapid.SampledFrom([]string{"linux", "darwin", "windows"}).Draw(t, "goos")
		files := rapid.SliceOf(rapid.SliceOfN(element, 0, 3)).Draw(t, "files")
		if err := checkWritable(placeAll(goos, files)); err != nil {
			t.Fatal(err)
		}
	})
}

func TestVeryDeepPathsAreFlattened(t *testing.T) {
	got := placeAll("linux", [][]string{append(slices.Repeat([]string{"folder"}, 5000), "file")})[0]
	if len(got) > maxFolderPath+maxElement+1 || path.Base(got) != "file" {
		t.Errorf("got %d bytes ending in %q", len(got), path.Base(got))
	}
}

func TestUnsafeNameBecomesOneElement(t *testing.T) {
	wantFiles(t, mustParse(t, withInfo(v1Info(fields{"name": str("../a")}))), File{".._a", 10, 0})
}
