package bolt

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"
)

func TestTheKeyStaysAndTheEpochGrowsThoughTheClockGoesBack(t *testing.T) {
	dir := t.TempDir()
	s, err := Open(dir)
	if err != nil {
		t.Fatal(err)
	}
	defer s.Close()
	key, epoch, _ := s.Identity(time.Unix(2e9, 0))
	if again, later, err := s.Identity(time.Unix(1e9, 0)); err != nil || !key.Equal(again) || later <= epoch {
		t.Errorf("epoch %d, then %d: %v", epoch, later, err)
	}
	if _, err := Open(dir); err == nil || !strings.Contains(err.Error(), "another tracker") {
		t.Errorf("a second tracker got %v", err)
	}
}

func TestAFileThatIsNotOursIsReportedAndLeftAlone(t *testing.T) {
	dir, junk := t.TempDir(), strings.Repeat("junk", 5000)
	path := filepath.Join(dir, fileName)
	if err := os.WriteFile(path, []byte(junk), 0o600); err != nil {
		t.Fatal(err)
	}
	_, err := Open(dir)
	if after, _ := os.ReadFile(path); err == nil || !strings.Contains(err.Error(), path) || string(after) != junk {
		t.Errorf("got %v", err)
	}
}
