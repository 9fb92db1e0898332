package compare

import (
	"bytes"
	"os"
	"testing"

	"github.com/sattorrent/sattorrent/internal/must"
)

func TestFilesDifferByAnyByteOrByTheirLength(t *testing.T) {
	root := must.Get(os.OpenRoot(t.TempDir()))
	defer root.Close()
	for _, size := range []int{0, 1, chunkSize - 1, chunkSize, 2*chunkSize + 1} {
		data := make([]byte, size)
		must.Do(root.WriteFile("a", append(data, 1), 0o600))
		for _, tail := range [][]byte{{1}, {}, {2}, {1, 0}} {
			must.Do(root.WriteFile("b", append(data, tail...), 0o600))
			if same := must.Get(Files(t.Context(), root.Open, "a", "b")); same != bytes.Equal(tail, []byte{1}) {
				t.Errorf("after %d bytes, 01 and %x: the same is %v", size, tail, same)
			}
		}
	}
	if same, err := Files(t.Context(), root.Open, ".", "."); same || err == nil {
		t.Error("what cannot be read counts as the same")
	}
}
