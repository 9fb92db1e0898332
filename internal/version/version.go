// Package version says which release and commit a program was built from. Start with String.
package version

import (
	"fmt"
	"runtime"
	"runtime/debug"
)

// Release is the version number that peers see, and that installation packages carry.
const Release = "0.1.0"

// String returns the release, the commit and the platform.
func String() string {
	source := "commit unknown" // 'go run' records none
	if info, ok := debug.ReadBuildInfo(); ok {
		source = describe(info, source)
	}
	return fmt.Sprintf("%s (%s, %s %s/%s)", Release, source, runtime.Version(), runtime.GOOS, runtime.GOARCH)
}

// describe says which commit or module version a build was made from. It returns source if the build records neither.
func describe(info *debug.BuildInfo, source string) string {
	// A program that was fetched as a module has a tag for its version, or a version that ends with the commit.
	if v := info.Main.Version; v != "" && v != "(devel)" {
		source = "module " + v
	}
	changed := ""
	for _, s := range info.Settings {
		switch {
		case s.Key == "vcs.revision":
			source = fmt.Sprintf("commit %.12s", s.Value)
		case s.Key == "vcs.modified" && s.Value == "true":
			changed = " with changes"
		}
	}
	return source + changed
}
