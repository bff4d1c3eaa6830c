package work

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
)

// Pacer cuts long work on the store into pieces that each fit a deadline, so
// that a slow or throttled store still gets to the end. It halves the pieces
// after a failure, and doubles them after a success that left time to spare. The
// zero Pacer tries all at once. It is not safe for concurrent use.
type Pacer struct {
	// most is the size of a piece, or 0 for no limit.
	most int
}

// Size returns how much of what is left to try next.
func (p *Pacer) Size(left int) int {
	if p.most == 0 {
		return left
	}
	return min(p.most, left)
}

// Try runs one piece of that size, which has so much time, and learns from how it
// went.
func (p *Pacer) Try(size int, limit time.Duration, piece func() error) error {
	start := time.Now()
	err := piece()
	switch {
	case err != nil:
		p.most = max(size/2, 1)
	case size == p.most && time.Since(start) < limit/2:
		p.most *= 2
	}
	return err
}

// InPieces has write store the items from done up to count. It returns how far
// it got, which is short of count only with an error: no piece has succeeded for
// two timeouts.
func (p *Pacer) InPieces(scope *Scope, done, count int, write func(ctx context.Context, from, to int) error) (int, error) {
	for done < count {
		ctx, pause := scope.LongDeadline(), peers.Backoff{Bound: 10 * time.Millisecond, Max: scope.timeout / 4}
		for {
			size := p.Size(count - done)
			err := p.Try(size, scope.long.limit, func() error { return write(ctx, done, done+size) })
			if err == nil {
				done += size
				break
			}
			if pause.Wait(ctx) != nil {
				return done, err
			}
		}
	}
	return done, nil
}
