package methods

import (
	"fmt"
	"iter"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/paxoscp/paxoscp/txclient"
)

// over scans sorted keys, and counts the scans.
func over(keys []string, value []byte, scans *int) forwardScan {
	return func(from, to string, limit int) iter.Seq2[txclient.Row, error] {
		return func(yield func(txclient.Row, error) bool) {
			*scans++
			first, _ := slices.BinarySearch(keys, from)
			for _, key := range keys[first:min(first+limit, len(keys))] {
				if to != "" && key >= to || !yield(txclient.Row{Key: key, Attrs: map[string][]byte{"": value}}, nil) {
					return
				}
			}
		}
	}
}

func TestBackwardYieldsWhatForwardDoes(t *testing.T) {
	large := make([]byte, pieceBytes)
	rapid.Check(t, func(t *rapid.T) {
		key := rapid.Map(rapid.SliceOfN(rapid.SampledFrom([]byte{0, 1, 0x7f, 0xfe, 0xff}), 0, 9), func(b []byte) string { return string(b) })
		count := rapid.IntRange(0, 400).Draw(t, "count")
		keys := slices.Compact(slices.Sorted(slices.Values(rapid.SliceOfN(key, count, count).Draw(t, "keys"))))
		from, to := key.Draw(t, "from"), key.Draw(t, "to")
		var got []string
		for row, err := range backward(over(keys, large[:rapid.SampledFrom([]int{0, pieceBytes}).Draw(t, "size")], new(int)), from, to) {
			if err != nil {
				t.Fatal(err)
			}
			got = append(got, row.Key)
		}
		slices.Reverse(got)
		want := slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key < from || to != "" && key >= to })
		if !slices.Equal(got, want) {
			t.Fatalf("got %q, want %q", got, want)
		}
	})
}

func TestBackwardFindsTheLastOfManyRowsInFewScans(t *testing.T) {
	for _, prefix := range []string{"", "user", strings.Repeat("long/", 200)} {
		keys, scans := make([]string, 50_000), 0
		for i := range keys {
			keys[i] = fmt.Sprintf("%s%08d", prefix, i)
		}
		for row, err := range backward(over(keys, nil, &scans), "", "") {
			if err != nil || row.Key != keys[len(keys)-1] || scans > 200 {
				t.Errorf("under a prefix of %d bytes, got %q after %d scans", len(prefix), row.Key[len(prefix):], scans)
			}
			break
		}
	}
}
