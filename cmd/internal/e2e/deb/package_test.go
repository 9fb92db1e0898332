//go:build linux

package deb

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/cmd/internal/lab"
	"github.com/sattorrent/sattorrent/cmd/internal/lab/labtest"
	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

const (
	top    = "../../../.."
	deploy = top + "/deploy/"
)

func output(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	var complaints strings.Builder
	cmd.Stderr = &complaints
	out, err := cmd.Output()
	if err != nil || args[0] == "systemd-analyze" && complaints.Len() > 0 { // that only warns of an unknown key
		t.Fatalf("%s: %v\n%s%s", args, err, out, &complaints)
	}
	return strings.TrimSpace(string(out))
}

// clone returns the source as a clone, and its commit. Source that came as an archive is copied into one.
func clone(t *testing.T) (dir, commit string) {
	dir = top
	if exec.Command("git", "--git-dir", top+"/.git", "log", "-1").Run() != nil || exec.Command("git", "status").Run() != nil {
		dir = t.TempDir()
		output(t, "sh", "-ec", `tar -C "$1" --exclude=.git -c . | tar -C "$2" --no-same-owner -x; cd "$2"; git init; git add -A
			git -c user.name=test -c user.email=test@localhost commit -m source`, "copy", top, dir)
	}
	return dir, output(t, "git", "-C", dir, "rev-parse", "--short=12", "HEAD")
}

func TestThePackageHasAllThatItsServicesNeed(t *testing.T) {
	labtest.Require(t)
	t.Setenv("GOFLAGS", "") // or every package is compiled again, to trim its paths
	testnet.Require(t, "git", "dpkg-deb", "systemd-analyze", "promtool")
	source, commit := clone(t)
	root := t.TempDir()
	output(t, "dpkg-deb", "--extract", output(t, "bash", source+"/deploy/build-deb", root), root)
	t.Run("as its own user", func(t *testing.T) { checkServiceAsItsUser(t, root) })
	binary := root + "/usr/bin/sattorrent"
	r := labtest.New(t, func(s *lab.Scenario) { s.Hosts = 2 })

	if version := must.Get(r.Origin.Run(r.Ctx, binary, "--version")); !strings.Contains(version, "commit "+commit) {
		t.Errorf("the version is %q", version)
	}
	if said := must.Get(r.Origin.Run(r.Ctx, binary, "demo", "--sites", "2", "--json")); !strings.Contains(said, `"event":"summary"`) {
		t.Errorf("the demo says %s", said)
	}
	for _, path := range []string{"man/man1/sattorrent-passkey-add.1.gz", "bash-completion/completions/sattorrent", "zsh/vendor-completions/_sattorrent"} {
		if info, err := os.Stat(root + "/usr/share/" + path); err != nil || info.Size() == 0 {
			t.Errorf("%s is missing or empty", path)
		}
	}

	// Each unit's command, with the packaged settings, as far as they can be moved under the root.
	moved := strings.NewReplacer("/usr/bin/", root+"/usr/bin/", `"/srv/sattorrent"`, `"data"`)
	units := must.Get(filepath.Glob(root + "/lib/systemd/system/*.service"))
	config := root + "/etc/sattorrent/sattorrent.toml"
	for _, path := range append(units, config) {
		r.Check(os.WriteFile(path, []byte(moved.Replace(string(must.Get(os.ReadFile(path))))), 0o644))
	}
	for _, unit := range units {
		output(t, "systemd-analyze", "verify", "--man=false", "--recursive-errors=no", unit)
		output(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
	}
	serve := func(host *lab.Host, name, ready string, env ...string) {
		command := regexp.MustCompile(`ExecStart=(.*)`).FindSubmatch(must.Get(os.ReadFile(root + "/lib/systemd/system/sattorrent-" + name + ".service")))[1]
		args := append([]string{"env", "SATTORRENT_NO_DHT=true", "SATTORRENT_CONFIG=" + config}, env...)
		r.Await(must.Get(host.Start(append(args, strings.Fields(string(command))...)...)), ready)
	}
	serve(r.Origin, "tracker", "^tracking", "SATTORRENT_STATION=true", "SATTORRENT_RATE=1mbit", "SATTORRENT_PUBLISH="+r.Torrent)
	serve(r.Origin, "uplink", "^connected")
	serve(r.Hosts[0], "daemon", "the RPC is at")
	serve(r.Hosts[1], "receive", "listening", "SATTORRENT_KEY="+must.Get(r.Origin.Run(r.Ctx, binary, "key")))

	output(t, "promtool", "check", "config", deploy+"prometheus/prometheus.yml")
	output(t, "promtool", "test", "rules", deploy+"prometheus/alerts_test.yml")
	served := string(must.Get(r.Origin.Get(r.Ctx, r.TrackerURL("/metrics")))) + string(must.Get(r.Hosts[0].Get(r.Ctx, "http://127.0.0.1:9091/metrics")))
	for _, metric := range regexp.MustCompile(`sattorrent_\w+`).FindAllString(string(must.Get(os.ReadFile(deploy+"prometheus/alerts.yml"))), -1) {
		if !strings.Contains(served, "# TYPE "+metric+" ") {
			t.Errorf("an alert needs %s, which nothing serves", metric)
		}
	}
}
