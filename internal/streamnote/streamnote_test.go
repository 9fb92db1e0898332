package streamnote

import (
	"os"
	"strings"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

func TestANoteIsReadBackAndADamagedOneIsNamed(t *testing.T) {
	state := t.TempDir()
	noted := torrentfile.Hash{1}
	must.Do(Write(state, noted, 5))
	for hash, want := range map[torrentfile.Hash]int{noted: 5, {2}: 0} {
		if got := must.Get(Read(state, hash)); got != want {
			t.Errorf("%s has the shift %d, not %d", hash, got, want)
		}
	}

	path := notePath(state, noted)
	for _, text := range []string{"-1", strings.Repeat("0", maxNoteSize+1)} {
		must.Do(os.WriteFile(path, []byte(text), 0o666))
		if _, err := Read(state, noted); err == nil || !strings.Contains(err.Error(), path) {
			t.Errorf("%.10q gives %v", text, err)
		}
	}
}
