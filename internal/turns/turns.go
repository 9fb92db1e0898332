// Package turns bounds how many jobs run at once, where each job holds file descriptors for a short time. It imports
// no other package of the project.
package turns

import (
	"context"
	"sync"
)

// keyShare says that one key may have a quarter of all turns.
const keyShare = 4

// Limiter hands out turns. Each job has a key, such as a tracker's host or a folder, and one key gets only a share
// of the turns. So a tracker that is down, or a disk that has stalled, does not hold up the others.
// A nil Limiter sets no bound.
type Limiter struct {
	all chan struct{} // has an element for each turn that is under way

	mu   sync.Mutex
	keys map[string]*keyTurns
}

type keyTurns struct {
	running chan struct{}
	users   int // the jobs that run or wait; the key is forgotten after the last
}

// New returns a limiter that lets about so many jobs run at once.
func New(total int) *Limiter {
	return &Limiter{all: make(chan struct{}, max(total, keyShare)), keys: map[string]*keyTurns{}}
}

// Wait waits for a turn, or until ctx ends. The caller must call end once, when its job is done.
func (l *Limiter) Wait(ctx context.Context, key string) (end func(), err error) {
	if l == nil {
		return func() {}, nil
	}
	k := l.useKey(key)
	if err := enter(ctx, k.running); err != nil {
		l.releaseKey(key)
		return nil, err
	}
	if err := enter(ctx, l.all); err != nil {
		<-k.running
		l.releaseKey(key)
		return nil, err
	}
	return func() {
		<-l.all
		<-k.running
		l.releaseKey(key)
	}, nil
}

func enter(ctx context.Context, semaphore chan<- struct{}) error {
	select {
	case semaphore <- struct{}{}:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *Limiter) useKey(key string) *keyTurns {
	l.mu.Lock()
	defer l.mu.Unlock()
	k := l.keys[key]
	if k == nil {
		k = &keyTurns{running: make(chan struct{}, cap(l.all)/keyShare)}
		l.keys[key] = k
	}
	k.users++
	return k
}

func (l *Limiter) releaseKey(key string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.keys[key].users--
	if l.keys[key].users == 0 {
		delete(l.keys, key)
	}
}

type contextKey struct{}

// NewContext returns a context that carries a limiter. A session passes its limit on announces to its downloads so.
func NewContext(ctx context.Context, l *Limiter) context.Context {
	return context.WithValue(ctx, contextKey{}, l)
}

// FromContext returns the context's limiter, or nil.
func FromContext(ctx context.Context) *Limiter {
	l, _ := ctx.Value(contextKey{}).(*Limiter)
	return l
}
