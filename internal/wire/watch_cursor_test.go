package wire

import (
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var someCursor = FeedCursor{Position: 41, Index: 3, Digest: txlog.Hash{0: 0xd1, 31: 0x1d}}

func TestCursorTextNoticesEveryMistypedCharacter(t *testing.T) {
	text := someCursor.Text("bank")
	if got, err := ParseFeedCursor("bank", strings.ToUpper(text)); got != someCursor || err != nil {
		t.Fatalf("got %+v, %v", got, err)
	}
	if _, err := ParseFeedCursor("other", text); err == nil {
		t.Error("another group took the cursor")
	}
	for i := range text {
		wrong := []string{text[:i], text[:i] + text[i+1:], text[:i] + "0" + text[i:]}
		for _, c := range strings.ReplaceAll("0123456789abcdef.-+ ", text[i:i+1], "") {
			wrong = append(wrong, text[:i]+string(c)+text[i+1:])
		}
		for _, mistyped := range wrong {
			if got, err := ParseFeedCursor("bank", mistyped); err == nil {
				t.Errorf("%q was taken for %+v", mistyped, got)
			}
		}
	}
}

func FuzzCursorText(f *testing.F) {
	f.Add("bank", someCursor.Text("bank"), uint64(41), uint32(3))
	f.Add("", "18446744073709551615.4294967296-", uint64(1<<62-1), uint32(1<<32-1))
	f.Fuzz(func(t *testing.T, name, text string, position uint64, index uint32) {
		group := txlog.Group(name)
		if k, err := ParseFeedCursor(group, text); err == nil && (!strings.EqualFold(k.Text(group), text) || k.Next() < k.Position) {
			t.Errorf("%q was taken for %+v", text, k)
		}
		want := FeedCursor{Position: txlog.Position(position % (1 << 62)), Index: index}
		copy(want.Digest[:], text)
		if got, err := ParseFeedCursor(group, want.Text(group)); got != want || err != nil {
			t.Errorf("%+v came back as %+v, %v", want, got, err)
		}
	})
}
