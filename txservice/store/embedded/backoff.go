package embedded

import (
	"sync"
	"time"
)

// backoff is a pause that doubles with each failure, from minPause to its limit,
// and starts over after a quiet minute.
type backoff struct {
	limit time.Duration

	mu      sync.Mutex
	pause   time.Duration
	retryAt time.Time
}

func (b *backoff) lengthen() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if time.Since(b.retryAt) > time.Minute {
		b.pause = 0
	}
	b.pause = min(max(2*b.pause, minPause), b.limit)
	b.retryAt = time.Now().Add(b.pause)
}

// left returns what remains of the pause, which is negative once it is over.
func (b *backoff) left() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Until(b.retryAt)
}
