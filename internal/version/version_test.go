package version

import (
	"runtime/debug"
	"testing"
)

func TestABuildIsDescribedByItsCommitOrElseItsModule(t *testing.T) {
	revision := debug.BuildSetting{Key: "vcs.revision", Value: "0123456789abcdef"}
	modified := debug.BuildSetting{Key: "vcs.modified", Value: "true"}
	clean := debug.BuildSetting{Key: "vcs.modified", Value: "false"}
	tagged := debug.Module{Version: "v1.2.3"}
	for want, info := range map[string]*debug.BuildInfo{
		"unknown":                          {Main: debug.Module{Version: "(devel)"}},
		"module v1.2.3":                    {Main: tagged},
		"commit 0123456789ab":              {Main: tagged, Settings: []debug.BuildSetting{revision, clean}},
		"commit 0123456789ab with changes": {Settings: []debug.BuildSetting{modified, revision}},
	} {
		if got := describe(info, "unknown"); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
