package collect

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var epoch = time.Unix(0, 0)

func second(n int) time.Time { return epoch.Add(time.Duration(n) * time.Second) }

func TestTimelineBracketsAMoment(t *testing.T) {
	var line timeline
	for i, tip := range []txlog.Position{5, 6, 7, 7, 7, 7, 20} { // a second apart
		line.note(second(10+i), tip, 100*int64(tip), 2*time.Second)
	}
	for _, want := range []struct {
		at        int
		low, high txlog.Position
		known     bool
	}{{9, 0, 5, false}, {10, 5, 7, true}, {12, 7, 20, true}, {15, 7, 20, true}, {99, 20, 25, true}} {
		if low, high, known := line.around(second(want.at), 25); low != want.low || high != want.high || known != want.known {
			t.Errorf("got %d to %d, %t; want %+v", low, high, known, want)
		}
	}
	line.forget(19)
	if got := line.bytesThrough(19); got != 700 || len(line.samples) != 2 {
		t.Errorf("%d bytes up to position 19, from the samples %v", got, line.samples)
	}
	for i := range 2 * maxSamples {
		line.note(second(100+i), txlog.Position(100+i), 2000, 0)
	}
	if got := line.bytesThrough(19); got != 700 || len(line.samples) != maxSamples {
		t.Errorf("%d bytes up to position 19, from %d samples", got, len(line.samples))
	}
}
