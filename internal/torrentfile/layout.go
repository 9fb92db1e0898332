package torrentfile

import (
	"strconv"
	"strings"
)

// maxFolderPath leaves room within Linux's 4096 bytes for the download folder
// and the file's own name.
const maxFolderPath = 3072

// layout gives each file of a folder torrent a safe path of its own.
type layout struct {
	root    string
	rules   NameRules
	taken   map[slot]bool
	folders map[slot]folder // by the name asked for, which may not be the one given
	renamed int
	// maxFolders is the length in bytes past which the folders of a path are left out.
	maxFolders int
}

// slot is a name within a folder.
type slot struct {
	parent int
	key    string
}

type folder struct {
	id   int
	name string
}

func newLayout(root string, rules NameRules) *layout {
	return &layout{
		root: root, rules: rules, taken: map[slot]bool{}, folders: map[slot]folder{}, maxFolders: maxFolderPath,
	}
}

// place returns the path for the next file. The first to ask for a name keeps
// it, so the result depends only on the torrent.
func (l *layout) place(elements []string) string {
	var name string
	if last := len(elements) - 1; last >= 0 {
		elements, name = elements[:last], elements[last]
	}
	var path strings.Builder
	path.WriteString(l.root + "/")
	parent := 0
	for _, element := range elements {
		if element == "" || element == "." {
			continue
		}
		element = l.rules.element(element)
		if path.Len()+len(element) > l.maxFolders {
			break
		}
		f := l.enter(parent, element)
		path.WriteString(f.name + "/")
		parent = f.id
	}
	return path.String() + l.claim(parent, l.rules.element(name))
}

func (l *layout) enter(parent int, name string) folder {
	at := slot{parent, l.rules.key(name)}
	f, ok := l.folders[at]
	if !ok {
		f = folder{id: len(l.folders) + 1, name: l.claim(parent, name)}
		l.folders[at] = f
	}
	return f
}

// claim reserves name, or failing that one like "name.1.ext". The number runs
// on through the whole torrent, so that a million equal names take linear time.
func (l *layout) claim(parent int, name string) string {
	for candidate := name; ; {
		if at := (slot{parent, l.rules.key(candidate)}); !l.taken[at] {
			l.taken[at] = true
			return candidate
		}
		l.renamed++
		candidate = l.rules.element(l.rules.fit(name, "."+strconv.Itoa(l.renamed)))
	}
}
