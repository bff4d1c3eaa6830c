package commit

import (
	"sync"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// maxBookmarks bounds the transactions whose place in the log is remembered.
const maxBookmarks = 4096

// Bookmarks remembers how far the stored log has left old transactions open, so
// that a request which is repeated goes on where the last ran out of time.
type Bookmarks struct {
	mu sync.Mutex
	// When newer is half full it replaces older, which forgets the least recent.
	newer, older map[bookmarkKey]txlog.Position
}

// bookmarkKey covers the whole transaction, since a question about an outcome has
// its id and not its reads.
type bookmarkKey struct {
	group txlog.Group
	tx    txlog.Hash
}

func (b *Bookmarks) get(key bookmarkKey) txlog.Position {
	b.mu.Lock()
	defer b.mu.Unlock()
	return max(b.newer[key], b.older[key])
}

func (b *Bookmarks) set(key bookmarkKey, through txlog.Position) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.newer == nil || len(b.newer) >= maxBookmarks/2 {
		b.older, b.newer = b.newer, map[bookmarkKey]txlog.Position{}
	}
	b.newer[key] = max(b.newer[key], through)
}
