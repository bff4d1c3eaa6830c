package hbase

import (
	"sync"
	"time"
)

const (
	// stampInterval is how often the stamps advance while there are writes.
	stampInterval = 100 * time.Millisecond
	// streamGap is the longest pause within a stream of writes.
	streamGap = 250 * time.Millisecond
	// maxStampLag is how far a stream of writes may run ahead of the stamps.
	maxStampLag = 2 * time.Second
)

// stream follows a store's writes, and advances the stamps along with them:
// beside the first write, regularly while more come, and once after the last.
// Only the first waits, unless the stamps fall far behind.
type stream struct {
	advances *refresher

	mu     sync.Mutex
	began  time.Time   // the first write after the last pause
	active time.Time   // the last start or end of a write
	last   *time.Timer // fires when writes have stopped
}

// begin notes the start of a write. It returns the advances that must succeed
// before the write is sent and before it is acknowledged, which are mostly nil.
func (s *stream) begin() (before, beside *run) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	if now.Sub(s.active) > streamGap {
		s.began = now
	}
	s.active = now
	if beside = s.advances.request(s.began); beside == nil {
		before = s.advances.request(now.Add(-maxStampLag))
	}
	s.advances.request(now.Add(-stampInterval))
	return before, beside
}

// finish notes the end of a write.
func (s *stream) finish() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.active = time.Now()
	if s.last == nil {
		s.last = time.AfterFunc(stampInterval, func() { s.flush() })
	} else {
		s.last.Reset(stampInterval)
	}
}

// flush returns an advance that follows every finished write, or nil if one has.
func (s *stream) flush() *run {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.advances.request(s.active)
}
