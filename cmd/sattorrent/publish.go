package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/sattorrent/sattorrent/internal/api"
	"github.com/sattorrent/sattorrent/internal/phase"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
	"github.com/sattorrent/sattorrent/internal/units"
	"github.com/sattorrent/sattorrent/tracker/schedule"
)

type publishFlags struct {
	remoteFlags
	request       api.Request
	start, output string
	carousel      bool
	named         func(flag string) bool
}

func publishCommand(out *output) *cobra.Command {
	var f publishFlags
	cmd := &cobra.Command{
		Use:   "publish PATH",
		Short: "Have a running tracker seed and broadcast a file, a folder or a .torrent",
		Long: "A file or folder must be on the tracker's host, under its --dir or --allow. A .torrent is sent to the tracker, which\n" +
			"fetches the data from the swarm unless it has it. Publishing something again changes the terms that are named, and keeps the rest.",
		Example: "  sattorrent publish /srv/films/film.mkv\n  sattorrent publish update.torrent --beam north --priority 50 --start 02:00",
		Args:    takes("file, folder or .torrent"),
		RunE: func(cmd *cobra.Command, args []string) error {
			if cmd.Flags().Changed("carousel") {
				f.request.Carousel = &f.carousel
			}
			if f.request.Priority < 1 {
				return usageError{fmt.Errorf("--priority is from 1 to %d", api.MaxPriority)}
			} else if !cmd.Flags().Changed("priority") {
				f.request.Priority = 0
			}
			f.named = cmd.Flags().Changed
			return f.run(cmd.Context(), out, args[0])
		},
	}
	flags := cmd.Flags()
	r := &f.request
	f.register(flags)
	flags.IntVar(&r.Priority, "priority", schedule.DefaultPriority, "what each of its dishes counts for against other torrents', from 1 to 1000")
	flags.StringSliceVar(&r.Beams, "beam", nil, "a beam's `name` (repeatable; default: all)")
	flags.StringVar(&f.start, "start", "", "the `time` before which it is not broadcast: 02:00, \"2030-01-31 02:00\" or 2h30m")
	flags.Var((*threshold)(&r.Threshold), "threshold", "a fixed one of its own; auto is the beam's")
	flags.StringSliceVar(&r.Tags, "tag", nil, "a `word` that one-way sites can filter by (repeatable)")
	flags.BoolVar(&f.carousel, "carousel", false, "send it round and round, or with =false do not (default: as the beam says)")
	flags.BoolVar(&r.Private, "private", false, "make a private torrent, which is sealed on the air")
	flags.Var((*units.Size)(&r.PieceSize), "piece-size", "such as 512KiB (default: by the data's size)")
	flags.StringArrayVar(&r.Exclude, "exclude", nil, excludeUsage+"; '' drops the earlier ones")
	flags.StringVar(&r.Dir, "dir", "", "the `folder` on the tracker's host that holds a .torrent's data")
	flags.StringVarP(&f.output, "output", "o", "", "the `file` to write the sites' .torrent to (default NAME.torrent)")
	return cmd
}

func (f publishFlags) run(ctx context.Context, out *output, path string) error {
	tracker, err := f.open(out.logger())
	if err != nil {
		return err
	}
	reading := phase.Start(ctx, out.logger(), "reading the torrent", 0)
	request, err := f.requestFor(path, tracker.local())
	reading.End()
	if err != nil {
		return usageError{err}
	}
	// Only the tracker knows which of its folders a relative path is in. One of an earlier release lists all.
	status, err := decode[api.Status](tracker.call(ctx, http.MethodGet, "/status?sites=0&path="+url.QueryEscape(request.Path), nil))
	if err != nil {
		return err
	}
	old := f.keepTerms(&request, status.Torrents)
	body, err := json.Marshal(request.Packed())
	if err != nil {
		return usageError{err}
	}
	published, err := tracker.publish(ctx, out, body)
	if err != nil {
		return explainRefusal(err)
	}
	for _, sentence := range published.Warnings {
		out.logger().Warn(sentence)
	}
	data := request.Metainfo
	file := path
	if len(data) == 0 || f.output != "" {
		data, err = tracker.call(ctx, http.MethodGet, "/publications/"+url.PathEscape(published.InfoHash)+"/torrent", nil)
		if err != nil {
			return err
		}
		file = cmp.Or(f.output, besidePublished(request.Path))
	}
	defer phase.Start(ctx, out.logger(), "reading the published torrent", 0).End()
	t, err := torrentfile.Parse(data)
	if err == nil && (len(request.Metainfo) == 0 || f.output != "") {
		file, err = saveTorrent(t, data, file)
	}
	if err != nil {
		return fmt.Errorf("it is published, but its .torrent is not written; run this again with -o: %w", err)
	}
	// A tracker of an earlier release gives no warnings, but on its host the links can be seen from here.
	if len(published.Warnings) == 0 && tracker.local() {
		warnOfLinks(out.logger(), t, published.Dir)
	}
	event := publication(t, file, status.AnnounceURL, len(published.Streams) > 0, published.Supply == api.Fetching)
	event.Start = published.Terms.Start
	if old.InfoHash != published.InfoHash {
		event.Follows = old.InfoHash
	}
	passkeys, _ := tracker.passkeys(ctx) // it only adds advice
	event.NeedsPasskey = passkeys.Required
	out.emit(event)
	return nil
}

// explainRefusal adds the remedy to what a tracker has said of a request.
func explainRefusal(err error) error {
	switch text := err.Error(); {
	case strings.Contains(text, `unknown field "exclude"`):
		return usageError{errors.New("nothing is published: the tracker is too old for --exclude; upgrade it")}
	case strings.Contains(text, `unknown field "path_base64"`), strings.Contains(text, `unknown field "dir_base64"`):
		return usageError{errors.New("nothing is published: the tracker is too old for a path not in UTF-8; upgrade it")}
	case strings.HasSuffix(text, torrentfile.ErrExcludable.Error()):
		return fmt.Errorf("%w with --exclude", err)
	}
	return err
}

// keepTerms fills in what the user did not name from an earlier publication of the same torrent or path, which
// it returns.
func (f publishFlags) keepTerms(r *api.Request, all []api.Torrent) api.Torrent {
	given, _ := torrentfile.Parse(r.Metainfo) // nil for a path
	slices.Reverse(all)                       // the latest first
	i := slices.IndexFunc(all, func(t api.Torrent) bool {
		if given != nil {
			return t.InfoHash == given.InfoHash.String()
		}
		path := torrentfile.AsText(filepath.ToSlash(filepath.Clean(r.Path)))
		return t.Dir != "" && strings.HasSuffix(filepath.ToSlash(t.Dir)+"/"+t.Name, "/"+strings.TrimPrefix(path, "/"))
	})
	if i < 0 {
		return api.Torrent{}
	}
	old := all[i].Terms
	keep(f.named("priority"), &r.Priority, old.Priority)
	keep(f.named("beam"), &r.Beams, old.Beams)
	keep(f.named("start"), &r.Start, old.Start)
	keep(f.named("threshold"), &r.Threshold, old.Threshold)
	keep(f.named("tag"), &r.Tags, old.Tags)
	keep(f.named("carousel"), &r.Carousel, old.Carousel)
	keep(f.named("private") || given != nil, &r.Private, all[i].Private)
	return all[i]
}

func keep[T any](named bool, term *T, old T) {
	if !named {
		*term = old
	}
}

func (f publishFlags) requestFor(path string, local bool) (r api.Request, err error) {
	r = f.request
	r.Tags, r.Beams = words(r.Tags), words(r.Beams)
	// The tracker keeps the earlier patterns if there is no list, and drops them for an empty one.
	r.Exclude = slices.DeleteFunc(r.Exclude, func(pattern string) bool { return pattern == "" })
	if lower := strings.ToLower(path); strings.HasPrefix(lower, "magnet:?") || strings.HasPrefix(lower, "http://") || strings.HasPrefix(lower, "https://") {
		return r, errors.New("publish takes no link; save the .torrent, and name that")
	}
	if f.start != "" {
		r.Start, err = units.ParseTime(f.start, time.Now())
		if err != nil {
			return r, fmt.Errorf("--start: %w", err)
		}
	}
	if local && r.Dir != "" {
		r.Dir = absoluteIfHere(r.Dir)
	}
	if _, err := os.Stat(path); torrentfile.IsTorrentFile(path) && !errors.Is(err, os.ErrNotExist) {
		if _, err := torrentfile.Load(path); err != nil {
			return r, err
		}
		r.Metainfo, err = torrentfile.Read(path)
		return r, cmp.Or(err, r.Check())
	}
	r.Path = path
	if local {
		r.Path = absoluteIfHere(path)
	}
	return r, r.Check()
}

// words tidies a list as it was typed, with spaces and stray commas.
func words(typed []string) (list []string) {
	for _, word := range typed {
		word = strings.TrimSpace(word)
		if word != "" {
			list = append(list, word)
		}
	}
	return list
}

// absoluteIfHere leaves a path that is not here for the tracker to look for in its folders.
func absoluteIfHere(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		if _, err := os.Lstat(absolute); err == nil && path != "" {
			return absolute
		}
	}
	return path
}

type publishedEvent struct {
	Event     string    `json:"event"`
	Name      string    `json:"name"`
	InfoHash  string    `json:"info_hash"`
	Bytes     int64     `json:"bytes"`
	Torrent   string    `json:"torrent"`
	Broadcast bool      `json:"broadcast"`
	Fetching  bool      `json:"fetching"`
	Start     time.Time `json:"start,omitzero"`
	Follows   string    `json:"follows,omitempty"` // the hash that its path had before
	Command   string    `json:"command"`
	// NeedsPasskey says that each site must add its own announce URL to the command.
	NeedsPasskey bool `json:"needs_passkey,omitempty"`
}

func publication(t *torrentfile.Torrent, file, announceURL string, broadcast, fetching bool) publishedEvent {
	command := "sattorrent add " + shellWord(filepath.Base(file))
	if !slices.Contains(slices.Concat(t.Trackers...), announceURL) {
		command += " --tracker " + shellWord(announceURL)
	}
	return publishedEvent{
		Event: "published", Name: t.Name, InfoHash: t.InfoHash.String(), Bytes: t.Size, Torrent: file, Broadcast: broadcast, Fetching: fetching, Command: command,
	}
}

func (e publishedEvent) String() string {
	text := fmt.Sprintf("published %s (%s).", printable(e.Name), units.Size(e.Bytes))
	if e.Follows != "" {
		text += fmt.Sprintf(" It is a new torrent, so sites that have the earlier one (%.8s) need the new .torrent.", e.Follows)
	}
	if e.Fetching {
		text += " The tracker is fetching it from the swarm."
	}
	if e.Start.After(time.Now()) {
		text += " The broadcast starts at " + e.Start.Local().Format("2006-01-02 15:04:05 MST") + "."
	}
	text += fmt.Sprintf(" Give each site %s, and have it run:\n  %s", printable(e.Torrent), e.Command)
	if e.NeedsPasskey {
		text += " --tracker URL\nThe tracker is private, and 'sattorrent passkey add SITE' prints each site's URL."
	}
	return text
}
