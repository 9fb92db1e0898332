package redis

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	logStream  = prefix + "log"
	liveStream = prefix + "live"
	keepLive   = 10 * time.Second
	// pageSize is small, since an entry may have megabytes.
	pageSize = 32
	block    = 500 * time.Millisecond
)

// append adds an entry and drops the old ones. Ids are by Redis's clock, so the age is too.
// A Redis that is out of memory refuses the script, and then the stream expires as a whole.
func (db *database) append(ctx context.Context, p redis.Pipeliner, stream string, data []byte, keep time.Duration) {
	const script = `
		local id = redis.call('XADD', KEYS[1], '*', 'from', ARGV[1], 'data', ARGV[2])
		redis.call('PEXPIRE', KEYS[1], ARGV[3] + 1000)
		return redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f', math.max(0, string.match(id, '^%d+') - ARGV[3])))`
	if len(data) > 0 {
		p.Eval(ctx, script, []string{stream}, db.self, data, keep.Milliseconds())
	}
}

func data(m redis.XMessage) []byte {
	text, _ := m.Values["data"].(string)
	return []byte(text)
}

func (db *database) Replay(take func(segment []byte) error) error {
	ctx := context.Background()
	latest, err := db.client.XRevRangeN(ctx, liveStream, "+", "-", 1).Result()
	if len(latest) > 0 {
		db.liveID = latest[0].ID
	}
	db.logID = "0"
	for more := true; more && err == nil; {
		var page []redis.XMessage
		page, err = db.bulk().XRangeN(ctx, logStream, "("+db.logID, "+", pageSize).Result()
		for _, m := range page {
			if db.logID = m.ID; err == nil {
				err = take(data(m))
			}
		}
		more = len(page) == pageSize
	}
	return db.explain(err)
}

// Follow takes the log before the live stream, so that a report finds the peer that it follows.
func (db *database) Follow(ctx context.Context, take func(store.Batch)) error {
	if db.reborn.Swap(false) { // what is read twice changes nothing
		db.logID, db.liveID = "0", "0"
	}
	streams, err := db.client.XRead(ctx, &redis.XReadArgs{Streams: []string{logStream, liveStream, db.logID, db.liveID}, Count: pageSize, Block: block}).Result()
	for _, s := range streams {
		for _, m := range s.Messages {
			var b store.Batch
			if s.Stream == logStream {
				db.logID, b.Log = m.ID, data(m)
			} else {
				db.liveID, b.Live = m.ID, data(m)
			}
			if m.Values["from"] != db.self {
				take(b)
			}
		}
	}
	return db.explain(err)
}
