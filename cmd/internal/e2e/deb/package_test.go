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

// output runs a command that must succeed, and returns what it printed.
func output(t *testing.T, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), args[0], args[1:]...)
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	// systemd-analyze only warns of an unknown key, and still exits with 0.
	warned := args[0] == "systemd-analyze" && stderr.Len() > 0
	if err != nil || warned {
		t.Fatalf("%s: %v\n%s%s", args, err, out, &stderr)
	}
	return strings.TrimSpace(string(out))
}

// clone returns a Git repository that holds the source, and its commit. If the source came as an archive, it is
// copied into a new repository.
func clone(t *testing.T) (dir, commit string) {
	dir = top
	gitSucceeds := func(args ...string) bool { return exec.Command("git", args...).Run() == nil }
	if !gitSucceeds("--git-dir", top+"/.git", "log", "-1") || !gitSucceeds("status") {
		dir = t.TempDir()
		const script = `tar -C "$1" --exclude=.git -c . | tar -C "$2" --no-same-owner -x
			cd "$2"; git init; git add -A
			git -c user.name=test -c user.email=test@localhost commit -m source`
		output(t, "sh", "-ec", script, "copy", top, dir)
	}
	return dir, output(t, "git", "-C", dir, "rev-parse", "--short=12", "HEAD")
}

func TestThePackageHasAllThatItsServicesNeed(t *testing.T) {
	labtest.Require(t)
	t.Setenv("GOFLAGS", "") // With -trimpath there, every package would be compiled again.
	testnet.Require(t, "git", "dpkg-deb", "systemd-analyze", "promtool")
	source, commit := clone(t)
	root := t.TempDir()
	output(t, "dpkg-deb", "--extract", output(t, "bash", source+"/deploy/build-deb", root), root)
	t.Run("as its own user", func(t *testing.T) { checkServiceAsItsUser(t, root) })

	r := labtest.New(t, func(s *lab.Scenario) { s.Hosts = 2 })
	checkProgram(t, r, root, commit)
	checkUnits(t, r, root)
	startServices(r, root)
	checkAlerts(t, r)
}

// These paths are inside the extracted package.
const (
	binaryPath = "/usr/bin/sattorrent"
	configPath = "/etc/sattorrent/sattorrent.toml"
	unitsPath  = "/lib/systemd/system/"
)

// checkProgram checks that the packaged program runs, and has its man pages and completions.
func checkProgram(t *testing.T, r *labtest.Rig, root, commit string) {
	version := must.Get(r.Origin.Run(r.Ctx, root+binaryPath, "--version"))
	if !strings.Contains(version, "commit "+commit) {
		t.Errorf("the version is %q", version)
	}
	events := must.Get(r.Origin.Run(r.Ctx, root+binaryPath, "demo", "--sites", "2", "--json"))
	if !strings.Contains(events, `"event":"summary"`) {
		t.Errorf("the demo says %s", events)
	}
	for _, path := range []string{
		"man/man1/sattorrent-passkey-add.1.gz",
		"bash-completion/completions/sattorrent",
		"zsh/vendor-completions/_sattorrent",
	} {
		if info, err := os.Stat(root + "/usr/share/" + path); err != nil || info.Size() == 0 {
			t.Errorf("%s is missing or empty", path)
		}
	}
}

// checkUnits points the paths in the units and the settings at the extracted package, and has systemd check the units.
func checkUnits(t *testing.T, r *labtest.Rig, root string) {
	moved := strings.NewReplacer("/usr/bin/", root+"/usr/bin/", `"/srv/sattorrent"`, `"data"`)
	units := must.Get(filepath.Glob(root + unitsPath + "*.service"))
	for _, path := range append(units, root+configPath) {
		text := string(must.Get(os.ReadFile(path)))
		r.Check(os.WriteFile(path, []byte(moved.Replace(text)), 0o644))
	}
	for _, unit := range units {
		output(t, "systemd-analyze", "verify", "--man=false", "--recursive-errors=no", unit)
		output(t, "systemd-analyze", "security", "--offline=true", "--threshold=20", unit)
	}
}

// startServices runs each unit's command with the packaged settings, as checkUnits has left them.
func startServices(r *labtest.Rig, root string) {
	serve := func(host *lab.Host, name, ready string, env ...string) {
		unit := must.Get(os.ReadFile(root + unitsPath + "sattorrent-" + name + ".service"))
		command := regexp.MustCompile(`ExecStart=(.*)`).FindSubmatch(unit)[1]
		args := append([]string{"env", "SATTORRENT_NO_DHT=true", "SATTORRENT_CONFIG=" + root + configPath}, env...)
		args = append(args, strings.Fields(string(command))...)
		r.Await(must.Get(host.Start(args...)), ready)
	}
	serve(r.Origin, "tracker", "^tracking",
		"SATTORRENT_STATION=true", "SATTORRENT_RATE=1mbit", "SATTORRENT_PUBLISH="+r.Torrent)
	serve(r.Origin, "uplink", "^connected")
	serve(r.Hosts[0], "daemon", "the RPC is at")
	key := must.Get(r.Origin.Run(r.Ctx, root+binaryPath, "key"))
	serve(r.Hosts[1], "receive", "listening", "SATTORRENT_KEY="+key)
}

// checkAlerts checks the Prometheus files, and that the running services have every metric that an alert uses.
func checkAlerts(t *testing.T, r *labtest.Rig) {
	output(t, "promtool", "check", "config", deploy+"prometheus/prometheus.yml")
	output(t, "promtool", "test", "rules", deploy+"prometheus/alerts_test.yml")

	served := string(must.Get(r.Origin.Get(r.Ctx, r.TrackerURL("/metrics"))))
	served += string(must.Get(r.Hosts[0].Get(r.Ctx, "http://127.0.0.1:9091/metrics")))
	alerts := string(must.Get(os.ReadFile(deploy + "prometheus/alerts.yml")))
	for _, metric := range regexp.MustCompile(`sattorrent_\w+`).FindAllString(alerts, -1) {
		if !strings.Contains(served, "# TYPE "+metric+" ") {
			t.Errorf("an alert needs %s, which nothing serves", metric)
		}
	}
}
