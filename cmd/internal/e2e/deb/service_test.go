//go:build linux

package deb

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

// checkServiceAsItsUser runs testdata/service.sh on an extracted package, in namespaces that end with it.
func checkServiceAsItsUser(t *testing.T, root string) {
	testnet.Require(t, "unshare", "setpriv", "systemd-sysusers", "systemd-tmpfiles")
	if os.Geteuid() != 0 {
		t.Skip("needs root, to act as several users")
	}
	script := must.Get(filepath.Abs("testdata/service.sh"))
	postinst := must.Get(filepath.Abs(deploy + "debian/postinst"))
	cmd := exec.CommandContext(t.Context(), "unshare", "--mount", "--net", "--pid", "--kill-child", "--mount-proc",
		"bash", script, root, postinst, t.TempDir())
	if said, err := cmd.CombinedOutput(); err != nil {
		t.Errorf("%v:\n%s", err, said)
	}
}

// A folder under /srv/sattorrent inherits its setgid bit. cp, tar and rsync copy that, which RestrictSUIDSGID forbids.
func TestOnlyTheServicesThatRunHooksMayCopyASetgidFolder(t *testing.T) {
	common := string(must.Get(os.ReadFile(deploy + "systemd/sattorrent-.service.d/common.conf")))
	for name, runsHooks := range map[string]bool{"tracker": false, "uplink": false, "daemon": true, "receive": true} {
		unit := string(must.Get(os.ReadFile(deploy + "systemd/sattorrent-" + name + ".service")))
		if restricted := strings.Contains(unit+common, "\nRestrictSUIDSGID=yes"); restricted == runsHooks {
			t.Errorf("%s has RestrictSUIDSGID: %t", name, restricted)
		}
	}
}
