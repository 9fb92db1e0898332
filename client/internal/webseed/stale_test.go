package webseed

import (
	"fmt"
	"maps"
	"net/http"
	"slices"
	"sync/atomic"
	"testing"
)

func threeFiles() files {
	return files{"a": random(100*pieceLength+5, 1), "b": random(40*pieceLength+7, 2), "c": random(10*pieceLength, 3)}
}

func TestAFileThatDiffersCostsOnlyItsOwnPieces(t *testing.T) {
	content := threeFiles()
	for _, name := range []string{"a", "b"} {
		data := content[name]
		for fault, stale := range map[string][]byte{
			"changed": random(len(data), 9),
			"shorter": random(len(data)/2, 9),
			"empty":   {},
			"longer":  slices.Concat([]byte("more"), data),
			"missing": nil,
		} {
			t.Run(name+" is "+fault, func(t *testing.T) {
				served := maps.Clone(content)
				served[name] = stale
				if stale == nil {
					delete(served, name)
				}
				f := newFixture(t, content)
				f.serve(served, inRanges)
				f.fetch(name)
				f.wantReceivedAtMost(f.store.Held() + maxAllowance*pieceLength)
			})
		}
	}
}

func TestWhatIsRightOfAFileIsTaken(t *testing.T) {
	data := random(100*pieceLength, 1)
	for name, c := range map[string]struct {
		stale []byte
		right int
	}{
		"cut short":   {data[:60*pieceLength+9], 60},
		"appended to": {slices.Concat(data, data), 100},
		"a new start": {slices.Concat(random(20*pieceLength, 9), data[20*pieceLength:]), 80},
	} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, files{"a": data})
			f.serve(files{"a": c.stale}, inRanges)
			f.runUntil("the right pieces", func() bool { return f.store.Have().Count() == c.right })
		})
	}
}

func TestSeedsMakeUpForEachOther(t *testing.T) {
	content := threeFiles()
	f := newFixture(t, files{"a": content["a"][:100*pieceLength], "b": content["b"]})
	f.serve(files{"a": content["a"], "b": content["a"]}, inRanges)
	f.serve(files{"b": content["b"]}, inRanges)
	f.fetch()
}

func TestManyStaleFilesDoNotHideARightOne(t *testing.T) {
	content := files{"z": random(20*pieceLength, 1)}
	served := maps.Clone(content)
	var stale []string
	for i := range 100 {
		name := fmt.Sprint(i)
		stale = append(stale, name)
		content[name] = random(pieceLength, 2)
		if i%2 == 0 {
			served[name] = random(pieceLength, 3)
		}
	}
	f := newFixture(t, content)
	f.serve(served, inRanges)
	f.fetch(stale...)
}

func TestAMirrorThatCatchesUpIsUsed(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for seconds")
	}
	t.Parallel()
	content := files{"a": random(pieceLength, 1), "b": random(pieceLength, 2)}
	f := newFixture(t, content)
	var asked atomic.Int32
	f.serve(content, func(w http.ResponseWriter, r *http.Request, data []byte) {
		switch asked.Add(1) {
		case 1:
			http.NotFound(w, r)
		case 2:
			inRanges(w, r, random(len(data), 9))
		default:
			inRanges(w, r, data)
		}
	})
	f.fetch()
}

func manyFiles(count, size int, seed byte) files {
	content := files{}
	for i := range count {
		content[fmt.Sprint(i)] = random(size, seed)
	}
	return content
}

func TestASeedThatIsWrongThroughoutIsGivenUp(t *testing.T) {
	for name, send := range map[string]answer{"with ranges": inRanges, "without": whole} {
		t.Run(name, func(t *testing.T) {
			f := newFixture(t, manyFiles(30, 5*pieceLength, 1))
			f.serve(manyFiles(30, 5*pieceLength, 2), send)
			f.runUntil("the seed to be given up", f.firstSeed((*seed).givenUp))
			f.wantReceivedAtMost(maxAllowance * pieceLength)
		})
	}
}

func TestASeedThatHasNothingIsAskedEverLessOften(t *testing.T) {
	f := newFixture(t, manyFiles(100, pieceLength, 1))
	f.serve(nil, inRanges)
	f.runUntil("a pause", f.firstSeed(func(s *seed) bool { return s.pause > 0 }))
	if got := f.requests.Load(); got > pauseAfter+1 {
		t.Error(got, "requests were made")
	}
}
