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

func TestPinOutlastsItsCopyByAboutAsLong(t *testing.T) {
	const span = 10 * time.Second
	var held pinSet
	for now := 0; now <= 100; now += 5 {
		held.renew(7, second(now), span)
	}
	now := 100
	for ; held.limit(50, second(now)) == 7; now += 5 {
		if held.extend(6, second(now), span) != nil {
			t.Fatal("a read of the log before the pin extended it")
		}
		held.extend(7, second(now), span)
	}
	if now < 200 || now > 225 {
		t.Errorf("a copy from second 0 to 100 kept its pin until %d", now)
	}
}

func TestPinsAreBounded(t *testing.T) {
	var held pinSet
	for at := range txlog.Position(10 * maxPins) {
		held.renew(1000-at, epoch, time.Second)
	}
	if limit := held.limit(2000, epoch); len(held) > maxPins+1 || limit > 1000-10*maxPins {
		t.Errorf("%d pins let the site collect up to %d", len(held), limit)
	}
}
