// Package api holds the messages of the operator's API, as its OpenAPI
// description defines them. It imports only leaves.
package api

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

// Limits of a request.
const (
	MaxPriority  = 1000
	MaxThreshold = 1_000_000
	MaxTags      = 8
	MaxTagLength = 24 // in bytes, so that all of them fit a listing
	MaxRequest   = torrentfile.MaxMetainfoSize/3*4 + 1<<20
)

// Terms say how a torrent is to be broadcast. A zero field leaves that to the beam.
type Terms struct {
	Priority  int       `json:"priority,omitempty"`
	Beams     []string  `json:"beams,omitempty"`
	Start     time.Time `json:"start,omitzero"`
	Threshold int       `json:"threshold,omitempty"`
	Tags      []string  `json:"tags,omitempty"`
	Carousel  *bool     `json:"carousel,omitempty"`
}

// Check says what is out of range.
func (t Terms) Check() error {
	switch {
	case t.Priority < 0 || t.Priority > MaxPriority:
		return fmt.Errorf("the priority is from 1 to %d, not %d", MaxPriority, t.Priority)
	case t.Threshold < 0 || t.Threshold > MaxThreshold:
		return fmt.Errorf("the threshold is from 1 to %d, not %d", MaxThreshold, t.Threshold)
	case len(t.Tags) > MaxTags:
		return fmt.Errorf("a torrent may have %d tags at most", MaxTags)
	}
	for _, tag := range t.Tags {
		if tag == "" || len(tag) > MaxTagLength || !utf8.ValidString(tag) || strings.ContainsFunc(tag, func(r rune) bool { return r == ',' || unicode.IsControl(r) }) {
			return fmt.Errorf("a tag is 1 to %d bytes of text with no comma, which %.40q is not", MaxTagLength, tag)
		}
	}
	return nil
}

// Request asks for a publication: of a Path on the tracker's host, or of a Metainfo.
type Request struct {
	Terms
	Path      string `json:"path,omitempty"`
	Private   bool   `json:"private,omitempty"`
	PieceSize int64  `json:"piece_size,omitempty"`
	Metainfo  []byte `json:"metainfo,omitempty"`
	Dir       string `json:"dir,omitempty"` // that holds the Metainfo's data
	// PathBytes and DirBytes stand for a Path and a Dir that are not UTF-8, which a JSON string cannot hold.
	PathBytes []byte `json:"path_base64,omitempty"`
	DirBytes  []byte `json:"dir_base64,omitempty"`
	// Exclude holds patterns of what to leave out of the Path. If it is nil,
	// those stand with which the path was last published.
	Exclude []string `json:"exclude,omitzero"`

	// Progress, if set, is told of the bytes hashed while a torrent is made of the Path. It is not sent.
	Progress func(done, total int64) `json:"-"`
}

// Packed returns the request in a form that JSON can carry.
func (r Request) Packed() Request {
	if !utf8.ValidString(r.Path) {
		r.PathBytes = []byte(r.Path)
		r.Path = ""
	}
	if !utf8.ValidString(r.Dir) {
		r.DirBytes = []byte(r.Dir)
		r.Dir = ""
	}
	r.Exclude = slices.Clone(r.Exclude)
	for i, pattern := range r.Exclude {
		r.Exclude[i] = torrentfile.AsText(pattern)
	}
	return r
}

// Unpacked returns the request with its paths in Path and Dir.
func (r Request) Unpacked() (Request, error) {
	if r.Path != "" && len(r.PathBytes) > 0 || r.Dir != "" && len(r.DirBytes) > 0 {
		return r, errors.New("a request gives a path or a dir either as text or in base64, not both")
	}
	r.Path += string(r.PathBytes)
	r.Dir += string(r.DirBytes)
	r.PathBytes = nil
	r.DirBytes = nil
	return r, nil
}

// Failure is the body of a refusal.
type Failure struct {
	Error string `json:"error"`
	Local *Local `json:"local,omitempty"`
}

// Local says where a tracker with no token answers those on its host who can read its state folder.
type Local struct {
	Port uint16 `json:"port"`
	Key  []byte `json:"key"` // the public one of both ends
}

// The kinds of refusal. Any other error is the tracker's own fault.
var (
	ErrInvalid   = errors.New("invalid")
	ErrForbidden = errors.New("forbidden")
	ErrNotFound  = errors.New("not found")
)

// Refuse marks an error as being of a kind, and keeps its text.
func Refuse(kind, err error) error { return refusal{err, kind} }

type refusal struct {
	error
	kind error
}

func (r refusal) Unwrap() []error { return []error{r.error, r.kind} }

// NotPublished is the refusal for an unknown torrent.
func NotPublished(hash torrentfile.Hash) error {
	return Refuse(ErrNotFound, fmt.Errorf("%s is not published", hash))
}
