package transport

import "testing"

// A word that kept its old bits would have new datagrams dropped as replays.
func TestWindowHasNoNumberThatItJumpedOver(t *testing.T) {
	const size = 64 * windowWords
	for _, jump := range []uint64{2, 64, 65, 200, size - 64, size, 3 * size} {
		var w window
		for n := range uint64(size) {
			w.add(n)
		}
		last := w.highest
		w.add(last + jump)
		for n := w.highest - windowSpan; n < w.highest; n++ {
			if added := n <= last; w.has(n) != added {
				t.Fatalf("after a jump from %d to %d, has(%d) is %t", last, w.highest, n, !added)
			}
		}
	}
}
