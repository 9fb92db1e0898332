package webseed

import (
	"bytes"
	"compress/gzip"
	"fmt"
	"net/http"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/must"
)

func whole(w http.ResponseWriter, _ *http.Request, data []byte) {
	w.Header().Set("Content-Length", strconv.Itoa(len(data)))
	_, _ = w.Write(data) // the site may hang up
}

func asked(r *http.Request) (from, to int) {
	must.Get(fmt.Sscanf(r.Header.Get("Range"), "bytes=%d-%d", &from, &to))
	return from, to + 1
}

// otherRange answers with a range of its own choice.
func otherRange(choose func(from, to int) (int, int)) answer {
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		from, to := choose(asked(r))
		r.Header.Set("Range", fmt.Sprintf("bytes=%d-%d", from, to-1))
		inRanges(w, r, data)
	}
}

// partial answers with the header of the range that was asked for, and leaves the body to send.
func partial(send answer) answer {
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		from, to := asked(r)
		w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(data)))
		send(w, r, data[from:to])
	}
}

func packed(data []byte) []byte {
	var out bytes.Buffer
	w := gzip.NewWriter(&out)
	must.Get(w.Write(data))
	must.Do(w.Close())
	return out.Bytes()
}

// labelled adds the header of compression to what is sent.
type labelled struct{ http.ResponseWriter }

func (l labelled) WriteHeader(status int) {
	l.Header().Set("Content-Encoding", "gzip")
	l.ResponseWriter.WriteHeader(status)
}

// wholeAsPartial sends the whole file under status 206. It may falsely name the range that was asked for.
func wholeAsPartial(namesRange, namesLength bool) answer {
	return func(w http.ResponseWriter, r *http.Request, data []byte) {
		if namesRange && r.Header.Get("Range") != "" {
			from, to := asked(r)
			w.Header().Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", from, to-1, len(data)))
		}
		if namesLength {
			w.Header().Set("Content-Length", strconv.Itoa(len(data)))
		}
		w.WriteHeader(http.StatusPartialContent)
		_, _ = w.Write(data) // the site may hang up
	}
}

func faultyServers() map[string]answer {
	return map[string]answer{
		"sends all under 206, and names the range and the length": wholeAsPartial(true, true),
		"sends all under 206, and names the range":                wholeAsPartial(true, false),
		"sends all under 206, and names the length":               wholeAsPartial(false, true),
		"sends all under 206, and names nothing":                  wholeAsPartial(false, false),
		"redirects until it gets its cookie": func(w http.ResponseWriter, r *http.Request, data []byte) {
			if _, err := r.Cookie("k"); err == nil {
				inRanges(w, r, data)
				return
			}
			http.SetCookie(w, &http.Cookie{Name: "k", Value: "1", Path: "/"})
			http.Redirect(w, r, r.URL.String(), http.StatusFound)
		},
		"ignores ranges": whole,
		"ignores ranges, and names no length": func(w http.ResponseWriter, _ *http.Request, data []byte) {
			_, _ = w.Write(data)
		},
		"sends the range under 200": func(w http.ResponseWriter, r *http.Request, data []byte) {
			from, to := asked(r)
			whole(w, r, data[from:to])
		},
		"always starts at zero": otherRange(func(int, int) (int, int) { return 0, 1 << 30 }),
		"goes on to the end":    otherRange(func(from, _ int) (int, int) { return from, 1 << 30 }),
		"rounds ranges":         otherRange(func(from, to int) (int, int) { return from / 50_000 * 50_000, to + 999 }),
		"caps ranges":           otherRange(func(from, to int) (int, int) { return from, min(to, from+30_000) }),
		"closes early": partial(func(w http.ResponseWriter, _ *http.Request, data []byte) {
			w.Header().Set("Content-Length", strconv.Itoa(len(data)))
			w.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(data[:min(len(data), 10_000)])
		}),
		"compresses the file": func(w http.ResponseWriter, r *http.Request, data []byte) {
			w.Header().Set("Content-Encoding", "gzip")
			whole(w, r, packed(data))
		},
		"compresses the range": partial(func(w http.ResponseWriter, _ *http.Request, data []byte) {
			labelled{w}.WriteHeader(http.StatusPartialContent)
			_, _ = w.Write(packed(data))
		}),
		"has a compressed copy": func(w http.ResponseWriter, r *http.Request, data []byte) {
			inRanges(labelled{w}, r, packed(data))
		},
		"calls every file compressed": func(w http.ResponseWriter, r *http.Request, data []byte) {
			inRanges(labelled{w}, r, data)
		},
		"redirects": func(w http.ResponseWriter, r *http.Request, data []byte) {
			if r.URL.Query().Has("moved") {
				inRanges(w, r, data)
			} else {
				http.Redirect(w, r, r.URL.String()+"&moved", http.StatusFound)
			}
		},
	}
}

func TestFaultyServersAreUsedWithLittleWaste(t *testing.T) {
	content := files{
		"a.txt": bytes.Repeat([]byte("it packs well. "), 30_000),
		"b.gz":  packed(random(100_000, 1)),
		"c":     random(runSize+2*maxLead, 2),
		"d":     random(10, 3),
	}
	if testing.Short() {
		content["c"] = content["c"][:maxLead/2]
	}
	for name, send := range faultyServers() {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, content)
			f.serve(content, send)
			f.fetch()
			f.wantReceivedAtMost(f.torrent.Size + maxLead)
		})
	}
}

func TestAServerWithoutRangesIsReadOnceForScatteredPieces(t *testing.T) {
	content := files{"a": random(200*pieceLength, 1)}
	f := newFixture(t, content)
	f.wanted = bitfield.Of(200, 100, 120, 150, 199)
	f.serve(content, whole)
	f.fetch()
	f.wantReceivedAtMost(f.torrent.Size)
}

func TestARangeThatMissesIsAFailureAndNotAWrongPiece(t *testing.T) {
	content := files{"a": random(4*pieceLength, 1)}
	f := newFixture(t, content)
	f.serve(content, otherRange(func(from, to int) (int, int) { return from + 1, to + 1 }))
	f.runUntil("a pause", f.firstSeed(func(s *seed) bool { return s.pause > 0 }))
	f.wantReceivedAtMost(0)
}

func TestAFileThatBreaksTheServerDoesNotHoldUpTheOthers(t *testing.T) {
	t.Parallel()
	content := threeFiles()
	f := newFixture(t, content)
	f.serve(content, func(w http.ResponseWriter, r *http.Request, data []byte) {
		if r.URL.Path == "/set/a" {
			w.WriteHeader(http.StatusInternalServerError)
		} else {
			inRanges(w, r, data)
		}
	})
	f.fetch("a")
}

func TestABusyServerIsLeftAloneForAsLongAsItAsks(t *testing.T) {
	if testing.Short() {
		t.Skip("it waits for seconds")
	}
	t.Parallel()
	const wait = 2 * firstPause
	content := manyFiles(10, 100, 1) // one piece, which the wait interrupts
	for status, retryAfter := range map[int]func(time.Time) string{
		http.StatusTooManyRequests:    func(time.Time) string { return "2" },
		http.StatusServiceUnavailable: func(now time.Time) string { return now.Add(wait).Format(http.TimeFormat) },
	} {
		t.Run(http.StatusText(status), func(t *testing.T) {
			t.Parallel()
			f := newFixture(t, content)
			var refused atomic.Pointer[time.Time]
			f.serve(content, func(w http.ResponseWriter, r *http.Request, data []byte) {
				if f.requests.Load() == 5 {
					refused.Store(new(time.Now()))
					serversTime := time.Date(2001, 1, 1, 0, 0, 0, 0, time.UTC)
					w.Header().Set("Date", serversTime.Format(http.TimeFormat))
					w.Header().Set("Retry-After", retryAfter(serversTime))
					w.WriteHeader(status)
					return
				}
				if at := refused.Load(); at != nil && time.Since(*at) < wait {
					t.Error("it asks again after", time.Since(*at))
				}
				inRanges(w, r, data)
			})
			f.fetch()
			if got := f.requests.Load(); got != 11 {
				t.Error(got, "requests were made for 10 files")
			}
		})
	}
}
