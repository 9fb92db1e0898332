package redis

import (
	"context"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/sattorrent/sattorrent/tracker/store"
)

const (
	logStream   = prefix + "log"  // of Batch.Log
	liveStream  = prefix + "live" // of Batch.Live
	streamClock = prefix + "clock"
	keepLive    = 10 * time.Second
	// pageSize is how many entries are read at once. It is small, since an entry may have megabytes.
	pageSize = 32
	// block is how long Follow waits for an entry.
	block = 500 * time.Millisecond
)

// appendToStream adds an entry to a stream, and drops those older than keep by the times in their ids.
//
// Redis's own ids are not safe if its clock is set back. They stand still until the clock catches up, so nothing is
// dropped. And once the stream has expired they start again lower, where no follower looks. So the streams have a clock
// of their own: Redis's clock plus a lead, which grows by each step back. If another writer has used a higher id, that
// adds to the lead too.
//
// A Redis that is out of memory refuses the script. The stream then expires as a whole.
func (db *database) appendToStream(
	ctx context.Context, p redis.Pipeliner, stream string, data []byte, keep time.Duration,
) {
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
		local oldest = math.max(0, string.match(id, '^%d+') - ARGV[3])
		return redis.call('XTRIM', KEYS[1], 'MINID', string.format('%.0f', oldest))`
	if len(data) > 0 {
		p.Eval(ctx, script, []string{stream, streamClock}, db.self, data, keep.Milliseconds())
	}
}

func data(m redis.XMessage) []byte {
	text, _ := m.Values["data"].(string)
	return []byte(text)
}

// Replay also sets where Follow begins. Live messages from before it are skipped.
func (db *database) Replay(visit func(segment []byte) error) error {
	ctx := context.Background()
	db.logID = "0"
	latest, err := db.client.XRevRangeN(ctx, liveStream, "+", "-", 1).Result()
	if err != nil {
		return db.wrapError(err)
	}
	if len(latest) > 0 {
		db.liveID = latest[0].ID
	}

	for {
		page, err := db.bulk().XRangeN(ctx, logStream, "("+db.logID, "+", pageSize).Result()
		if err != nil {
			return db.wrapError(err)
		}
		for _, m := range page {
			db.logID = m.ID
			if err := visit(data(m)); err != nil {
				return db.wrapError(err)
			}
		}
		if len(page) < pageSize {
			return nil
		}
	}
}

// Follow reads the log before the live stream, so that a peer's announce is applied before its report.
func (db *database) Follow(ctx context.Context, visit func(store.Batch)) error {
	if db.lifeChanged.Swap(false) { // start again; an entry that is read twice changes nothing
		db.logID = "0"
		db.liveID = "0"
	}
	streams, err := db.client.XRead(ctx, &redis.XReadArgs{
		Streams: []string{logStream, liveStream, db.logID, db.liveID},
		Count:   pageSize,
		Block:   block,
	}).Result()

	for _, s := range streams {
		for _, m := range s.Messages {
			var b store.Batch
			if s.Stream == logStream {
				db.logID = m.ID
				b.Log = data(m)
			} else {
				db.liveID = m.ID
				b.Live = data(m)
			}
			if m.Values["from"] != db.self {
				visit(b)
			}
		}
	}
	return db.wrapError(err)
}
