package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/sattorrent/sattorrent/client"
	"github.com/sattorrent/sattorrent/internal/bitfield"
	"github.com/sattorrent/sattorrent/internal/torrentfile"
)

const ratioInterval = 500 * time.Millisecond

type addFlags struct {
	siteFlags
	dir               string
	only              []string
	seed              bool
	seedRatio         float64
	seedTime, timeout time.Duration
	hook              hook
}

func addCommand(out *output) *cobra.Command {
	var f addFlags
	cmd := &cobra.Command{
		Use:        "add TORRENT...",
		SuggestFor: []string{"download", "get", "seed"},
		Short:      "Download torrents, from the sky where there is one and from peers",
		Long:       "A TORRENT is a .torrent file, its URL, a magnet link or an info hash. Running it again resumes.",
		Example: "  sattorrent add film.mkv.torrent --dir ~/Videos\n" +
			"  sattorrent add 'magnet:?xt=urn:btih:…' https://example.org/maps.torrent --only '*.pdf' --seed-ratio 2",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) == 0 || slices.ContainsFunc(args, isStraySwitch) {
				return errors.New("add takes a .torrent file, URL or magnet link, or several")
			}
			return nil
		},
		ValidArgsFunction: torrentFiles,
		RunE:              func(cmd *cobra.Command, args []string) error { return f.run(cmd.Context(), out, args) },
	}
	f.register(cmd.Flags())
	return cmd
}

func (f *addFlags) register(flags *pflag.FlagSet) {
	flags.StringVar(&f.dir, "dir", ".", "the `folder` to download into; what is there already is checked and kept")
	flags.StringArrayVar(&f.only, "only", nil, "fetch only these `files`: numbers as in 1,3-5, or a name, folder or pattern (repeatable)")
	flags.BoolVar(&f.seed, "seed", false, "stay and seed after completing")
	flags.Float64Var(&f.seedRatio, "seed-ratio", 0, "seed until this `number` of copies has been sent")
	flags.DurationVar(&f.seedTime, "seed-time", 0, "seed for this long at most")
	flags.DurationVar(&f.timeout, "timeout", 0, "give up on what is not complete after this long (default: never)")
	f.hook.register(flags)
	f.siteFlags.register(flags)
}

// adding is one run of the command.
type adding struct {
	addFlags
	out     *output
	config  client.Config
	sources []client.Source
	started time.Time
	display *display

	// adjust may change a download before it opens, and beside starts what runs with it. Both may be nil.
	adjust func(*client.Config) error
	beside func(*client.Download) (stop func())
}

// open reads every source before anything starts, and opens the port. The caller must close the node.
func (f addFlags) open(ctx context.Context, out *output, names []string) (a *adding, err error) {
	a = &adding{addFlags: f, out: out, started: time.Now(), display: &display{out: out}}
	if !(f.seedRatio >= 0) {
		return nil, usageError{errors.New("--seed-ratio cannot be negative")}
	}
	state, _ := stateDir("") // a user with no home keeps none
	a.config, err = f.config(ctx, out, state)
	if err != nil {
		return nil, usageError{err}
	}
	limited, cancel := a.untilTimeout(ctx)
	defer cancel()
	for _, name := range names {
		source, err := readSource(limited, a.config, name)
		if err != nil {
			return nil, cmp.Or(ctx.Err(), err)
		}
		if source.Torrent != nil {
			if _, err := a.skipped(source, source.Torrent); err != nil {
				return nil, usageError{err}
			}
		}
		a.include(source)
	}
	if err := checkApart(a.sources, f.dir); err != nil {
		return nil, usageError{err}
	}
	if err := mountNotes(state).Check(f.dir); err != nil {
		return nil, err
	}
	a.config.Dir = f.dir
	a.config.Node, err = f.listen(out, state)
	return a, err
}

// include lists a torrent once, however it is named, and with its metainfo if any name gave that.
func (a *adding) include(source client.Source) {
	i := slices.IndexFunc(a.sources, func(other client.Source) bool {
		return slices.ContainsFunc(other.Hashes(), func(h torrentfile.Hash) bool { return slices.Contains(source.Hashes(), h) })
	})
	if i < 0 {
		a.sources = append(a.sources, source)
	} else {
		a.sources[i].Torrent = cmp.Or(a.sources[i].Torrent, source.Torrent)
	}
}

// checkApart refuses two torrents that would both write a file. Both may seed one that is there.
func checkApart(sources []client.Source, dir string) error {
	for i, a := range sources {
		for _, b := range sources[:i] {
			if a.Torrent == nil || b.Torrent == nil {
				continue
			}
			for _, f := range a.Torrent.Shared(b.Torrent) {
				if _, err := os.Stat(filepath.Join(dir, f.Path)); err != nil {
					return fmt.Errorf("two of the torrents would write %s; add them apart, each with a --dir of its own", f.Path)
				}
			}
		}
	}
	return nil
}

func (a *adding) untilTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if a.timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithDeadlineCause(ctx, a.started.Add(a.timeout), fmt.Errorf("not complete after %v; running it again resumes", a.timeout))
}

// skipped returns the files that neither the flag nor the link asks for.
func (a *adding) skipped(source client.Source, t *torrentfile.Torrent) (skip bitfield.Bitfield, err error) {
	chosen := bitfield.Full(len(t.Files))
	if len(a.only) > 0 {
		chosen, err = t.Select(a.only, 1)
	} else if source.Magnet.Only != "" {
		chosen, err = t.SelectOnly(source.Magnet.Only)
	}
	return bitfield.Of(len(t.Files), slices.Collect(bitfield.Full(len(t.Files)).Without(chosen))...), err
}

// run goes on with the others when one download fails.
func (f addFlags) run(ctx context.Context, out *output, names []string) error {
	a, err := f.open(ctx, out, names)
	if err != nil {
		return err
	}
	defer a.config.Node.Close()
	errs := make([]error, len(a.sources))
	var downloads sync.WaitGroup
	for i, source := range a.sources {
		downloads.Go(func() {
			errs[i] = a.fetch(ctx, source)
			if errs[i] != nil && len(errs) > 1 && ctx.Err() == nil {
				a.config.Log.Error("a download has failed", "torrent", source.Name(), "error", errs[i])
			}
		})
	}
	downloads.Wait()
	return cmp.Or(errs...)
}

// prepare returns an open download, once its metainfo has come.
func (a *adding) prepare(ctx context.Context, source client.Source) (c client.Config, _ *client.Download, err error) {
	c = a.config
	if len(a.sources) > 1 {
		c.Log = c.Log.With("torrent", source.Name())
	}
	t := cmp.Or(source.Torrent, new(torrentfile.Torrent))
	if len(c.Trackers)+len(c.Peers)+len(t.Trackers)+len(t.WebSeeds)+len(source.Magnet.Trackers)+len(source.Magnet.Peers) == 0 && (a.noDHT || t.Private) {
		c.Log.Warn("the torrent names no tracker and the DHT is off; give --tracker or --peer, or wait for a peer to call")
	}
	if !source.Ready() {
		c.Log.Info("looking for the metainfo", "hash", source.Hashes()[0])
	}
	c, err = c.Describe(ctx, source)
	if err != nil {
		return c, nil, err
	}
	c.Storage.Skip, err = a.skipped(source, c.Torrent)
	if err != nil {
		return c, nil, usageError{err}
	}
	if advice := dirAdvice(c.Torrent, c.Dir); advice != "" {
		a.out.advise(advice)
	}
	c.Caches = a.cachesOf(c.Torrent.InfoHash)
	if a.adjust != nil {
		if err := a.adjust(&c); err != nil {
			return c, nil, err
		}
	}
	download, err := client.Open(ctx, c)
	return c, download, err
}

// fetch runs a download to its end, and then seeds it.
func (a *adding) fetch(ctx context.Context, source client.Source) (err error) {
	limited, cancel := a.untilTimeout(ctx)
	defer cancel()
	// An interruption is reported as that, and a timeout by its cause.
	why := func(err error) error {
		if ctx.Err() == nil && limited.Err() != nil {
			return fmt.Errorf("%s: %w", source.Name(), context.Cause(limited))
		}
		return cmp.Or(ctx.Err(), err)
	}
	c, download, err := a.prepare(limited, source)
	if err != nil {
		return why(err)
	}
	defer func() { err = cmp.Or(err, download.Close()) }()
	if a.beside != nil {
		defer a.beside(download)()
	}
	running, stop := context.WithCancel(ctx)
	ended := make(chan error, 1)
	go func() {
		ended <- download.Run(running)
		cancel()
		stop()
	}()

	if !a.display.follow(limited, c.Torrent, download) {
		failure := why(nil)
		stop()
		return cmp.Or(<-ended, failure)
	}
	event := completion(c, download, time.Since(a.started))
	a.out.emit(event)
	hookErr := a.hook.run(running, a.out, event, nil)
	if a.seed || a.seedRatio > 0 || a.seedTime > 0 {
		if hookErr != nil && running.Err() == nil {
			c.Log.Error(hookErr.Error()) // the exit may be far off
		}
		a.linger(running, download)
	}
	stop()
	return cmp.Or(<-ended, hookErr)
}

// linger returns when enough has been seeded.
func (a *adding) linger(ctx context.Context, download *client.Download) {
	var over, check <-chan time.Time
	if a.seedTime > 0 {
		over = time.After(a.seedTime)
	}
	if a.seedRatio > 0 {
		check = time.Tick(ratioInterval)
	}
	// It stays one check longer, so that the last block can arrive.
	for enough := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-over:
			return
		case <-check:
			if enough {
				return
			}
			p := download.Progress()
			enough = float64(p.Uploaded) >= a.seedRatio*float64(p.Held)
		}
	}
}
