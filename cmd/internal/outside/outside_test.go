package outside

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	// The test has no network, so these make the go command fetch the program's dependencies beforehand.
	_ "github.com/sattorrent/sattorrent/client/seed"
	_ "github.com/sattorrent/sattorrent/client/session"
	_ "github.com/sattorrent/sattorrent/tracker/origin"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/testnet"
)

const module = "github.com/sattorrent/sattorrent"

func TestMain(m *testing.M) { testnet.Main(m) }

// writeModule makes a module that holds the program, and requires this one and the same versions of all else.
func writeModule(dir string) {
	top := must.Get(filepath.Abs("../../.."))
	ours := string(must.Get(os.ReadFile(filepath.Join(top, "go.mod"))))
	theirs := strings.Replace(ours, "module "+module, "module example.org/outside", 1)
	theirs += fmt.Sprintf("\nrequire %[1]s v0.0.0\n\nreplace %[1]s => %[2]q\n", module, top)

	must.Do(os.WriteFile(filepath.Join(dir, "go.mod"), []byte(theirs), 0o666))
	must.Do(os.WriteFile(filepath.Join(dir, "go.sum"), must.Get(os.ReadFile(filepath.Join(top, "go.sum"))), 0o666))
	must.Do(os.WriteFile(filepath.Join(dir, "main.go"), must.Get(os.ReadFile("testdata/main.go")), 0o666))
}

func TestAnotherModuleCanPublishDownloadAndReceive(t *testing.T) {
	if testing.Short() {
		t.Skip("it builds a program")
	}
	dir := t.TempDir()
	writeModule(dir)
	program := exec.CommandContext(t.Context(), "go", "run", ".", t.TempDir())
	program.Dir = dir
	program.Stderr = t.Output()
	got, err := program.Output()

	const want = "published map.bin\ndownloaded 300000 right bytes\nreceived 300000 right bytes\n"
	if err != nil || string(got) != want {
		t.Errorf("the program ended with %v after printing:\n%s", err, got)
	}
}
