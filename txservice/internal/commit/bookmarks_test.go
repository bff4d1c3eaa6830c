package commit

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestBookmarksKeepTheRecent(t *testing.T) {
	var b Bookmarks
	key := func(i int) bookmarkKey { return bookmarkKey{tx: txlog.Hash{byte(i), byte(i >> 8)}} }
	const count = 3 * maxBookmarks
	for i := range count {
		b.set(key(i), 9)
		b.set(key(i), 5)
	}
	if b.get(key(0)) != 0 || b.get(key(count-maxBookmarks/4)) != 9 || len(b.newer)+len(b.older) > maxBookmarks {
		t.Errorf("it holds %d and %d", len(b.newer), len(b.older))
	}
}
