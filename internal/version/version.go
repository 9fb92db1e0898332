// Package version says which release and commit a program was built from. It imports no other package of the project.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Release is the number that peers and packages are told.
const Release = "0.1.0"

// String returns the release, the commit and the platform.
func String() string {
	source := "commit unknown" // 'go run' records none
	if info, ok := debug.ReadBuildInfo(); ok {
		source = describe(info, source)
	}
	return fmt.Sprintf("%s (%s, %s %s/%s)", Release, source, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

func describe(info *debug.BuildInfo, source string) string {
	if v := info.Main.Version; v != "" && v != "(devel)" { // fetched as a module: a tag, or a version that ends with the commit
		source = "module " + v
	}
	changed := ""
	for _, s := range info.Settings {
		if s.Key == "vcs.revision" {
			source = fmt.Sprintf("commit %.12s", s.Value)
		} else if s.Key == "vcs.modified" && s.Value == "true" {
			changed = " with changes"
		}
	}
	return source + changed
}
