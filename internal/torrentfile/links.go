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

// LinkWarnings returns a warning for each symbolic link that brings something from outside the torrent's folder into
// the torrent. That folder is in dir. If dir is "", there is no data, and so no warning.
func (t *Torrent) LinkWarnings(dir string) []string {
	top, err := realPath(filepath.Join(dir, t.Name))
	if err != nil || dir == "" {
		return nil // there is nothing to send
	}

	var warnings []string
	links := t.linksOutOf(top)
	for _, link := range links[:min(len(links), maxLinkWarnings)] {
		warnings = append(warnings, linkWarning(t.Name+strings.TrimPrefix(link.path, top), link.target))
	}
	if more := len(links) - len(warnings); more > 0 {
		warnings = append(warnings, fmt.Sprintf("%d more symbolic links lead outside the folder", more))
	}
	return warnings
}

type symlink struct{ path, target string }

// linksOutOf returns the links on the paths of the torrent's files that lead out of top, its folder.
func (t *Torrent) linksOutOf(top string) []symlink {
	var links []symlink
	leadsOut := map[string]bool{} // for each path that has been examined
	for _, f := range t.Files {
		path := top
		for _, name := range strings.Split(f.Path, "/")[1:] {
			path = filepath.Join(path, name)
			if _, known := leadsOut[path]; !known {
				target := targetOutside(top, path)
				leadsOut[path] = target != ""
				if target != "" {
					links = append(links, symlink{path, target})
				}
			}
			if leadsOut[path] {
				break
			}
		}
	}
	return links
}

func linkWarning(link, target string) string {
	const sentence = "the torrent holds %s from outside the folder, through the symbolic link %s"
	return AsText(fmt.Sprintf(sentence, target, link))
}

// targetOutside returns where path leads if it is a symbolic link that leads out of top, and otherwise "".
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
