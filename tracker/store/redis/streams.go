package redis

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	logStream   = prefix + "log"
	liveStream  = prefix + "live"
	streamClock = prefix + "clock"
	keepLive    = 10 * time.Second
	// pageSize is small, since an entry may have megabytes.
	pageSize = 32
	block    = 500 * time.Millisecond
)

// append adds an entry and drops the old ones, by the times in their ids. Redis's own ids stand still while its clock
// is behind them, and go back once the stream has expired, where no follower looks. So the streams have a clock of
// their own: Redis's, plus a lead that grows by each step back. An id above that, from another writer, adds to
// the lead. A Redis that is out of memory refuses the script, and then the stream expires as a whole.
func (db *database) append(ctx context.Context, p redis.Pipeliner, stream string, data []byte, keep time.Duration) {
	const script = `
		local count = redis.call('HINCRBY', KEYS[2], 'count', 1)
		local time, clock = redis.call('TIME'), redis.call('HMGET', KEYS[2], 'lead', 'last')
		local now = time[1] * 1000 + math.floor(time[2] / 1000)
		local at = math.max(now + (clock[1] or 0), tonumber(clock[2] or 0))
		local id = redis.pcall('XADD', KEYS[1], string.format('%.0f-%.0f', at, count), 'from', ARGV[1], 'data', ARGV[2])
		if type(id) ~= 'string' then
			id = redis.call('XADD', KEYS[1], '*', 'from', ARGV[1], 'data', ARGV[2])
			at = math.max(at, string.match(id, '^%d+') + 1)
		end
		redis.call('HSET', KEYS[2], 'lead', string.format('%.0f', at - now), 'last', string.format('%.0f', at))
		redis.call('PEXPIRE', KEYS[1], ARGV[3] + 1000)
		return redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f', math.max(0, string.match(id, '^%d+') - ARGV[3])))`
	if len(data) > 0 {
		p.Eval(ctx, script, []string{stream, streamClock}, db.self, data, keep.Milliseconds())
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
			db.logID = m.ID
			if err == nil {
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
		db.logID = "0"
		db.liveID = "0"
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
