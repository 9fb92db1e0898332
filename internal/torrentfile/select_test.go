package torrentfile

import (
	"fmt"
	"slices"
	"testing"
)

func TestFilesAreChosenByNumberNameFolderOrPattern(t *testing.T) {
	torrent := &Torrent{Files: []File{
		{Path: "t/a [1].mkv"}, {Path: "t/Subs/en.srt"}, {Path: "t/Subs/de.srt"}, {Path: "t/2024"},
	}}
	for word, want := range map[string]string{
		"1,3-4": "[0 2 3]", "subs/": "[1 2]", "*.SRT": "[1 2]", "a [1].mkv": "[0]",
		"./t/Subs/en.srt": "[1]", "2024": "[3]", "5": "[]", "*.iso": "[]",
	} {
		got, err := torrent.Select([]string{word}, 1)
		if fmt.Sprint(slices.Collect(got.All())) != want || (err != nil) != (want == "[]") {
			t.Errorf("%s: %v, %v", word, slices.Collect(got.All()), err)
		}
	}
}

func TestALinksFileNumbersCountPadding(t *testing.T) {
	torrent := mustParse(t, hybrid(block-10))
	for only, want := range map[string]string{
		"0": "[0]", "2": "[1]", "1-2": "[1]", "0-2": "[0 1]", "1": "[]", "3": "[]", "": "[]",
	} {
		got, err := torrent.SelectOnly(only)
		if fmt.Sprint(slices.Collect(got.All())) != want || (err != nil) != (want == "[]") {
			t.Errorf("%s: %v, %v", only, slices.Collect(got.All()), err)
		}
	}
}
