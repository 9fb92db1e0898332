package stream

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"mime"
	"net/http"
	"net/url"
	"path"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/webm"
)

// joinedPath is where a layered video is served as one stream. No file can have this path,
// since each lies in the folder that has the torrent's name.
func (v *Viewer) joinedPath() string { return "/" + v.Torrent.Name + ".webm" }

// Path returns where the largest file is served, or a layered video's joined stream, escaped for a URL.
func (v *Viewer) Path() string {
	if v.video != nil {
		return escape(v.joinedPath())
	}
	return escape("/" + v.Torrent.Files[v.main].Path)
}

func escape(path string) string { return (&url.URL{Path: path}).EscapedPath() }

// mediaTypes is needed because many systems' tables lack these, or take .ts for a translation.
var mediaTypes = map[string]string{
	".avi":  "video/x-msvideo",
	".flac": "audio/flac",
	".m2ts": "video/mp2t",
	".m4a":  "audio/mp4",
	".m4v":  "video/mp4",
	".mkv":  "video/x-matroska",
	".mov":  "video/quicktime",
	".mp3":  "audio/mpeg",
	".mp4":  "video/mp4",
	".mpg":  "video/mpeg",
	".ogg":  "audio/ogg",
	".ogv":  "video/ogg",
	".opus": "audio/ogg",
	".srt":  "text/plain; charset=utf-8",
	".ts":   "video/mp2t",
	".vtt":  "text/vtt",
	".wav":  "audio/wav",
	".webm": "video/webm",
}

func contentType(name string) string {
	extension := strings.ToLower(path.Ext(name))
	return cmp.Or(mediaTypes[extension], mime.TypeByExtension(extension), "application/octet-stream")
}

// ServeHTTP serves each file under its path, and a list of them at the root.
func (v *Viewer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	kind := contentType(r.URL.Path)
	// A page in a torrent is a stranger's, and must not run as this server's. Browsers play no media in a sandbox.
	w.Header().Set("X-Content-Type-Options", "nosniff")
	if !strings.HasPrefix(kind, "video/") && !strings.HasPrefix(kind, "audio/") {
		w.Header().Set("Content-Security-Policy", "sandbox")
	}
	file := slices.IndexFunc(v.Torrent.Files, func(f torrentfile.File) bool { return "/"+f.Path == r.URL.Path })
	switch {
	case r.Method != http.MethodGet && r.Method != http.MethodHead:
		w.Header().Set("Allow", "GET, HEAD")
		http.Error(w, "only GET and HEAD are served", http.StatusMethodNotAllowed)
	case file >= 0 && !v.Skip.Has(file):
		v.serveFile(w, r, file)
	case v.video != nil && r.URL.Path == v.joinedPath():
		v.serveLayers(w, r)
	case r.URL.Path == "/":
		v.list(w, r)
	default:
		http.NotFound(w, r)
	}
}

// list writes the files' URLs, in a form that is both a plain list and a playlist.
func (v *Viewer) list(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "#EXTM3U")
	if v.video != nil {
		fmt.Fprintln(w, "http://"+r.Host+v.Path())
		return
	}
	for i, f := range v.Torrent.Files {
		if !v.Skip.Has(i) {
			fmt.Fprintln(w, "http://"+r.Host+escape("/"+f.Path))
		}
	}
}

func (v *Viewer) serveFile(w http.ResponseWriter, r *http.Request, file int) {
	w.Header().Set("Content-Type", contentType(r.URL.Path))
	w.Header().Set("Etag", fmt.Sprintf(`"%s-%d"`, v.Torrent.InfoHash, file))
	// No player asks for several ranges, and a request steers by one.
	if first, _, several := strings.Cut(r.Header.Get("Range"), ","); several {
		r.Header.Set("Range", first)
	}

	c := &content{
		filePlayer: v.newFilePlayer(file, 0),
		ctx:        r.Context(),
		flush:      func() { _ = http.NewResponseController(w).Flush() }, // if it fails, so does the next write
	}
	// The wrapper hides ReadFrom, inside which the response cannot be flushed.
	http.ServeContent(struct{ http.ResponseWriter }{w}, r, "", time.Time{}, c)
	if c.reading {
		v.removePlayer(c.filePlayer)
	}
}

// serveLayers serves a layered video as one stream, from the time that the query's t gives.
func (v *Viewer) serveLayers(w http.ResponseWriter, r *http.Request) {
	length := time.Duration(v.video.Segments()) * v.video.Segment()
	from, ok := secondsIn(cmp.Or(r.URL.Query().Get("t"), "0"))
	if !ok || from >= length.Seconds() {
		why := fmt.Sprintf("t is the time to start at, such as 90 or 1:30, and less than %.0f s", length.Seconds())
		http.Error(w, why, http.StatusRequestedRangeNotSatisfiable)
		return
	}

	w.Header().Set("Content-Type", "video/webm")
	w.Header().Set("Accept-Ranges", "none")
	w.Header().Set("Cache-Control", "no-store")
	if r.Method == http.MethodHead {
		return
	}
	if err := v.sendLayers(r.Context(), w, time.Duration(from*float64(time.Second))); err != nil {
		if errors.Is(err, webm.ErrMalformed) {
			v.Log.Error("the video disagrees with its manifest", "error", err)
		}
		panic(http.ErrAbortHandler) // so that the player does not take this for the end
	}
}

// secondsIn reads a time in a video: 90, 1:30, 0:01:30 or 1m30s.
func secondsIn(text string) (seconds float64, ok bool) {
	if d, err := time.ParseDuration(text); err == nil {
		return d.Seconds(), d >= 0
	}
	parts := strings.Split(text, ":")
	for _, part := range parts {
		n, err := strconv.ParseFloat(part, 64)
		if err != nil || n < 0 || math.IsNaN(n) {
			return 0, false
		}
		seconds = 60*seconds + n
	}
	return seconds, len(parts) <= 3
}
