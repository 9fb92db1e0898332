// Package redis keeps the state of several trackers in one Redis. Each serves from
// its own memory, and follows the others through two streams.
package redis

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/go-redis/v9/maintnotifications"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	// The braces keep all the keys in one slot, for a proxy that shards.
	prefix        = "{sattorrent}:"
	formatVersion = "1"
	// A timeout covers a whole reply, and some have many megabytes.
	timeout, bulkTimeout = 2 * time.Second, 2 * time.Minute
	bulkSize             = 64 << 10
)

type database struct {
	client *redis.Client
	name   string // for messages; it holds no password
	self   string // tells this tracker's writes from the others'
	epoch  atomic.Uint32

	life   atomic.Pointer[string] // as Revision last saw it
	reborn atomic.Bool            // that has changed, and the ids may have begun again

	logID, liveID string // the last that were read
}

// silent stands in for the library's own log, which would repeat every failure that it also returns.
type silent struct{}

func (silent) Printf(context.Context, string, ...any) {}

// Open connects to a redis://, rediss:// or unix:// URL.
func Open(address string) (store.Shared, error) { return OpenTLS(address, nil) }

// OpenTLS is Open with the trusted authorities and the client's certificate of a configuration,
// which may be nil. With one, the URL must be rediss://.
func OpenTLS(address string, secure *tls.Config) (store.Shared, error) {
	options, err := redis.ParseURL(strings.TrimSpace(address))
	if failure, ok := errors.AsType[*url.Error](err); ok {
		err = failure.Err // without the URL, which may hold a password
	}
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrURL, err)
	}
	if secure != nil {
		if options.TLSConfig == nil {
			return nil, ErrNotTLS
		}
		options.TLSConfig.RootCAs = secure.RootCAs
		options.TLSConfig.Certificates = secure.Certificates
		options.TLSConfig.GetClientCertificate = secure.GetClientCertificate
	}
	redis.SetLogger(silent{})
	options.DialTimeout = cmp.Or(options.DialTimeout, timeout)
	options.ReadTimeout = cmp.Or(options.ReadTimeout, timeout)
	options.WriteTimeout = cmp.Or(options.WriteTimeout, timeout)
	options.MaxRetries, options.DialerRetries, options.ContextTimeoutEnabled = -1, 1, true // the callers try again, and know how long they may take
	options.MaintNotificationsConfig = &maintnotifications.Config{Mode: maintnotifications.ModeDisabled}
	db := &database{client: redis.NewClient(options), name: "Redis at " + options.Addr, self: rand.Text(), logID: "0", liveID: "0"}
	version, err := db.settle("version", formatVersion)
	if err == nil && version != formatVersion {
		err = fmt.Errorf("%s holds format %q, from a later release", db.name, version)
	}
	if err == nil {
		err = db.checkEviction()
	}
	if err != nil {
		db.Close()
		return nil, err
	}
	return db, nil
}

// checkEviction refuses a Redis that may drop any key, which would look like a withdrawal. Some hosts do not
// allow INFO.
func (db *database) checkEviction() error {
	info := db.client.InfoMap(context.Background(), "memory")
	if policy := info.Item("Memory", "maxmemory_policy"); strings.HasPrefix(policy, "allkeys") && info.Item("Memory", "maxmemory") != "0" {
		return fmt.Errorf("%s has the maxmemory-policy %s, and could drop publications and keys; set noeviction", db.name, policy)
	}
	return nil
}

func (db *database) bulk() *redis.Client { return db.client.WithTimeout(bulkTimeout) }

// ErrURL marks an address that cannot be read.
var ErrURL = errors.New("the store is not a URL such as redis://HOST:6379/0")

// ErrNotTLS marks an address that would leave the given certificates unused.
var ErrNotTLS = errors.New("certificates are given, but the URL does not begin with rediss://")

func (db *database) Close() error { return db.client.Close() }

func (db *database) explain(err error) error {
	if err != nil && !errors.Is(err, redis.Nil) {
		return fmt.Errorf("%s: %w", db.name, err)
	}
	return nil
}

// settle sets a key unless it is set, and returns its value.
func (db *database) settle(key, value string) (string, error) {
	const script = `redis.call('SET', KEYS[1], ARGV[1], 'NX') return redis.call('GET', KEYS[1])`
	settled, err := db.client.Eval(context.Background(), script, []string{prefix + key}, value).Text()
	return settled, db.explain(err)
}

func (db *database) Keys(initial *store.Keys) (store.Keys, error) {
	settled, err := db.settle("keys", string(cmp.Or(initial, new(store.NewKeys())).Append(nil)))
	if err != nil {
		return store.Keys{}, err
	}
	keys, err := store.ParseKeys([]byte(settled))
	return keys, db.explain(err)
}

func (db *database) Epoch(now time.Time) (uint32, error) {
	const script = `
		local epoch = math.max(tonumber(redis.call('GET', KEYS[1]) or 0) + 1, tonumber(ARGV[1]))
		redis.call('SET', KEYS[1], string.format('%.0f', epoch))
		return epoch`
	epoch, err := db.client.Eval(context.Background(), script, []string{prefix + "epoch"}, max(uint32(now.Unix()), db.epoch.Load()+1)).Int64()
	if err == nil {
		db.epoch.Store(uint32(epoch))
	}
	return uint32(epoch), db.explain(err)
}

func (db *database) Read(table store.Table) (map[string][]byte, error) {
	ctx := context.Background()
	all := map[string][]byte{}
	entries := db.bulk().HScan(ctx, prefix+string(table), 0, "", 500).Iterator()
	for pair := range slices.Chunk(slices.Collect(entries.Vals(ctx)), 2) {
		all[pair[0]] = []byte(pair[len(pair)-1])
	}
	return all, db.explain(entries.Err())
}

func (db *database) Get(table store.Table, key string) ([]byte, error) {
	value, err := db.bulk().HGet(context.Background(), prefix+string(table), key).Bytes()
	if err != nil {
		return nil, db.explain(err)
	}
	return value, nil
}

func (db *database) Write(b store.Batch) error {
	ctx := context.Background()
	client := db.client
	if len(b.Log) > bulkSize || slices.ContainsFunc(b.Edits, func(e store.Edit) bool { return len(e.Value) > bulkSize }) {
		client = db.bulk()
	}
	_, err := client.TxPipelined(ctx, func(p redis.Pipeliner) error {
		for _, e := range b.Edits {
			if e.Value == nil {
				p.HDel(ctx, prefix+string(e.Table), e.Key)
			} else {
				p.HSet(ctx, prefix+string(e.Table), e.Key, e.Value)
			}
			if e.Table == store.Publications || e.Table == store.Passkeys {
				p.Incr(ctx, prefix+"revision")
			}
		}
		db.append(ctx, p, logStream, b.Log, b.Keep)
		db.append(ctx, p, liveStream, b.Live, keepLive)
		return nil
	})
	return db.explain(err)
}

// Revision tells a flushed database by a key that has gone, and a restarted one, which may be
// back at an older snapshot, by its run id. Some hosts do not allow INFO, and have only the first.
func (db *database) Revision() (store.Revision, error) {
	ctx := context.Background()
	life, err := db.settle("life", rand.Text())
	if err != nil {
		return store.Revision{}, err
	}
	info := db.client.InfoMap(ctx, "server")
	if err := info.Err(); err != nil && !errors.As(err, new(redis.Error)) {
		return store.Revision{}, db.explain(err)
	}
	count, err := db.client.Get(ctx, prefix+"revision").Result()
	life += info.Item("Server", "run_id")
	if was := db.life.Swap(&life); was != nil && *was != life {
		db.reborn.Store(true)
	}
	return store.Revision{Life: life, Count: count}, db.explain(err)
}

// Contend keeps a lease as its holder's name, a space and its note. One that was given up has no name.
func (db *database) Contend(ctx context.Context, name string, c store.Claim) (store.Lease, error) {
	const script = `
		local lease = redis.call('GET', KEYS[1])
		local holder = lease and string.match(lease, '^%S*')
		if ARGV[2] == '1' and (holder == ARGV[1] or holder == '' or ARGV[3] == '1' and (not lease or lease == holder .. ' ' .. ARGV[6])) then
			lease = ARGV[1] .. ' ' .. ARGV[5]
			redis.call('SET', KEYS[1], lease, 'PX', ARGV[4])
		elseif holder == ARGV[1] then
			lease = ' '
			redis.call('SET', KEYS[1], lease, 'PX', ARGV[4])
		end
		return lease or ''`
	lease, err := db.client.Eval(ctx, script, []string{prefix + "lease:" + name}, db.self, c.Want, c.Vacant, c.Term.Milliseconds(), c.Note, c.Seen).Text()
	holder, note, _ := strings.Cut(lease, " ")
	return store.Lease{Mine: holder == db.self, Held: holder != "", Note: []byte(note)}, db.explain(err)
}
