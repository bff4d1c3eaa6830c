package peers

import (
	"sync/atomic"
	"time"
)

// Pending counts requests that nobody waits for, so that whoever closes can give them a
// while to arrive. It is safe for concurrent use.
type Pending struct{ open atomic.Int64 }

// Add counts so many more.
func (p *Pending) Add(requests int) { p.open.Add(int64(requests)) }

// Done counts one as answered or failed.
func (p *Pending) Done() { p.open.Add(-1) }

// Wait returns once there are none, or after the limit.
func (p *Pending) Wait(limit time.Duration) {
	for end := time.Now().Add(limit); p.open.Load() > 0 && time.Now().Before(end); {
		time.Sleep(time.Millisecond)
	}
}
