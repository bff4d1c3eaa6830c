package formats

import (
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

var (
	feedCursor   = wire.FeedCursor{Position: 41, Index: 2, Digest: digest}
	watchRequest = &wire.Request{Group: "bank", Watch: &wire.Watch{
		Range: txlog.Range{From: "a", To: "m"}, After: &feedCursor, Resolves: true, Locks: true,
	}}
	feedReply = &wire.Reply{Feed: &wire.Feed{
		Events: []wire.Event{{Cursor: feedCursor, ID: id, Writes: transfer.Writes, Groups: []txlog.Group{"bank", "shop"}}},
		End:    feedCursor, Locked: true, Dropped: true, Missing: true,
	}}
)

// Applications store cursors, so their text is a format too.
func TestCursorText1(t *testing.T) {
	const text = "41.2-d10000000000000000000000000000000000000000000000000000000000001de6f3b956"
	equal(t, "cursor", feedCursor.Text("bank"), text)
	parsed, err := wire.ParseFeedCursor("bank", text)
	must(t, err)
	equal(t, "parsed cursor", parsed, feedCursor)
}
