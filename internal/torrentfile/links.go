package torrentfile

import (
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// maxLinkWarnings is how many links are named. The rest are counted.
const maxLinkWarnings = 20

// LinkWarnings returns a sentence for each symbolic link through which the
// torrent's folder, which lies in dir, takes in something from outside itself.
// An empty dir holds nothing.
func (t *Torrent) LinkWarnings(dir string) []string {
	top, err := realPath(filepath.Join(dir, t.Name))
	if err != nil || dir == "" {
		return nil // there is nothing to send
	}
	var warnings []string
	count := 0
	leadsOut := map[string]bool{} // of the paths that have been looked at
	for _, f := range t.Files {
		path := top
		for _, name := range strings.Split(f.Path, "/")[1:] {
			path = filepath.Join(path, name)
			if _, known := leadsOut[path]; !known {
				target := targetOutside(top, path)
				leadsOut[path] = target != ""
				if target != "" {
					count++
				}
				if target != "" && count <= maxLinkWarnings {
					warnings = append(warnings, linkWarning(t.Name+strings.TrimPrefix(path, top), target))
				}
			}
			if leadsOut[path] {
				break
			}
		}
	}
	if more := count - len(warnings); more > 0 {
		warnings = append(warnings, fmt.Sprintf("%d more symbolic links lead outside the folder", more))
	}
	return warnings
}

func linkWarning(link, target string) string {
	const sentence = "the torrent holds %s from outside the folder, through the symbolic link %s"
	return AsText(fmt.Sprintf(sentence, target, link))
}

// targetOutside returns where path leads, if it is a symbolic link that leads out of top.
func targetOutside(top, path string) string {
	stat, err := os.Lstat(path)
	if err != nil || stat.Mode()&fs.ModeSymlink == 0 {
		return ""
	}
	target, err := realPath(path)
	if err != nil {
		return ""
	}
	if relative, err := filepath.Rel(top, target); err == nil && filepath.IsLocal(relative) {
		return ""
	}
	return target
}

func realPath(path string) (string, error) {
	absolute, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(absolute)
}
