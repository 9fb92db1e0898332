package torrentfile

import (
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func pathsOf(torrent *Torrent) []string {
	var paths []string
	for _, f := range torrent.Files {
		paths = append(paths, f.Path)
	}
	return paths
}

// folderOf returns a torrent of one-byte files, whose paths are given with slashes.
func folderOf(name string, changes fields, paths ...string) string {
	var files []string
	for _, path := range paths {
		files = append(files, v1File(1, "", strings.Split(path, "/")...))
	}
	folder := fields{"name": str(name), "files": list(files...), "piece length": num(block), "pieces": hashes(1)}
	return withInfo(dict(folder, changes))
}

func TestNamesFollowTheFileSystem(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("other systems add rules of their own")
	}
	given := []string{"01:00.grib", "README", "readme", "é", "e\u0301", "nul/a.", "a-rather-long-name.txt"}
	torrent := mustParse(t, folderOf("top?", nil, given...))
	for rules, want := range map[NameRules]string{
		{}:                "top? 01:00.grib README readme é e\u0301 nul/a. a-rather-long-name.txt",
		{Windows: true}:   "top_ 01_00.grib README readme é e\u0301 _nul/a_ a-rather-long-name.txt",
		{FoldCase: true}:  "top? 01:00.grib README readme.1 é e\u0301 nul/a. a-rather-long-name.txt",
		{FoldForms: true}: "top? 01:00.grib README readme é e\u0301.1 nul/a. a-rather-long-name.txt",
		{MaxBytes: 16}:    "top? 01:00.grib README readme é e\u0301 nul/a. a-rather-lon.txt",
	} {
		stored := torrent.Under(rules)
		got := stored.Name + strings.ReplaceAll(" "+strings.Join(pathsOf(stored), " "), stored.Name+"/", "")
		if got != want {
			t.Errorf("%+v:\n got %q\nwant %q", rules, got, want)
		}
		if unchanged := rules == (NameRules{}); unchanged != (stored == torrent) {
			t.Errorf("%+v: the torrent should be copied exactly when a name changes", rules)
		}
	}
	wantFiles(t, mustParse(t, withInfo(v1Info(fields{"name": str("a:b")}))).Under(NameRules{Windows: true}),
		File{"a_b", 10, 0})
}

func TestStoredNamesObeyAnyRulesAndStayPut(t *testing.T) {
	element := rapid.OneOf(rapid.String(), rapid.SampledFrom([]string{
		"a", "A", "a.1", "a.", "a_", "a:", "é", "e\u0301", "\xff", "nul", "..語語語語語語.extension",
		"con" + strings.Repeat(" ", 20) + "x.txt", strings.Repeat("語", 100), strings.Repeat("\x80", 300),
	}))
	path := rapid.Custom(func(t *rapid.T) string {
		return strings.Join(rapid.SliceOfN(element, 1, 3).Draw(t, "elements"), "/")
	})
	rapid.Check(t, func(r *rapid.T) {
		rules := NameRules{
			Windows:   rapid.Bool().Draw(r, "Windows"),
			FoldCase:  rapid.Bool().Draw(r, "case"),
			FoldForms: rapid.Bool().Draw(r, "forms"),
			OnlyUTF8:  rapid.Bool().Draw(r, "UTF-8"),
			MaxBytes:  rapid.SampledFrom([]int{0, 14, 20, 143}).Draw(r, "bytes"),
		}
		given := rapid.SliceOfN(path, 1, 20).Draw(r, "paths")
		torrent := mustParse(t, folderOf(element.Draw(r, "name"), nil, given...))
		before := pathsOf(torrent)
		stored := torrent.Under(rules)
		if stored.Under(rules) != stored {
			r.Fatalf("%q changed again, to %q", pathsOf(stored), pathsOf(stored.Under(rules)))
		}
		if !slices.Equal(pathsOf(torrent), before) || stored.InfoHash != torrent.InfoHash {
			r.Fatal("the original changed, or the copy has another hash")
		}
		seen := map[string]bool{}
		for i, f := range stored.Files {
			tooLong := func(name string) bool { return len(name) > rules.longest() }
			if seen[rules.key(f.Path)] || slices.ContainsFunc(strings.Split(f.Path, "/"), tooLong) {
				r.Fatalf("%q is repeated or too long", f.Path)
			}
			seen[rules.key(f.Path)] = true
			if got, want := stored.WebURL("http://seed/", i), torrent.WebURL("http://seed/", i); got != want {
				r.Fatalf("a web seed is asked for %s, not %s", got, want)
			}
		}
	})
}
