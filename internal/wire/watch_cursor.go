package wire

import (
	"encoding/hex"
	"fmt"
	"hash/crc32"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// FeedCursor is a place between two transactions of a group's log. It depends on no range
// and no site.
type FeedCursor struct {
	Position txlog.Position
	// Index counts the transactions of the entry that lie before the cursor. It is 0 if
	// all do, so that a reader who is done with an entry never needs it again.
	Index uint32
	// Digest covers the log up to and including Position, and so tells one cluster's log
	// from another's.
	Digest txlog.Hash
}

// Fields implements [codec.Message].
func (k *FeedCursor) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &k.Position)
	codec.Uint(c, 2, &k.Index)
	codec.Array(c, 3, k.Digest[:])
}

// Next returns the first position that has anything after the cursor.
func (k FeedCursor) Next() txlog.Position {
	if k.Index > 0 {
		return k.Position
	}
	return k.Position + 1
}

// Text returns the cursor as users see and store it. It ends in a checksum that covers
// the group, since a mistyped index would otherwise skip events.
func (k FeedCursor) Text(group txlog.Group) string {
	body := fmt.Sprintf("%d.%d-%x", k.Position, k.Index, k.Digest[:])
	return fmt.Sprintf("%s%08x", body, crc32.ChecksumIEEE([]byte(body+string(group))))
}

// ParseFeedCursor reverses [FeedCursor.Text].
func ParseFeedCursor(group txlog.Group, text string) (FeedCursor, error) {
	place, digits, _ := strings.Cut(text, "-")
	before, after, _ := strings.Cut(place, ".")
	position, positionErr := strconv.ParseUint(before, 10, 62)
	index, indexErr := strconv.ParseUint(after, 10, 32)
	digest, hexErr := hex.DecodeString(digits)
	if positionErr != nil || indexErr != nil || hexErr != nil || len(digest) != len(txlog.Hash{})+crc32.Size {
		return FeedCursor{}, fmt.Errorf("%.120q is not a cursor: expected a position, a dot, an index, a dash and 72 hex digits", text)
	}
	k := FeedCursor{Position: txlog.Position(position), Index: uint32(index), Digest: txlog.Hash(digest)}
	if k.Text(group) != strings.ToLower(text) {
		return FeedCursor{}, fmt.Errorf("cursor %.120q is mistyped or not from group %q", text, string(group))
	}
	return k, nil
}
