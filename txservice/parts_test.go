package txservice

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var epoch = time.Unix(0, 0)

func second(n int) time.Time { return epoch.Add(time.Duration(n) * time.Second) }

func TestTimelineBracketsAMoment(t *testing.T) {
	var line timeline
	for i, tip := range []txlog.Position{5, 6, 7, 7, 7, 7, 20} { // a second apart
		line.bytes = 100 * int64(tip)
		line.note(second(10+i), tip, 2*time.Second)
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
		line.note(second(100+i), txlog.Position(100+i), 0)
	}
	if got := line.bytesThrough(19); got != 700 || len(line.samples) != maxSamples {
		t.Errorf("%d bytes up to position 19, from %d samples", got, len(line.samples))
	}
}

func TestPinOutlastsItsCopyByAboutAsLong(t *testing.T) {
	const span = 10 * time.Second
	var held pins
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
	var held pins
	for at := range txlog.Position(10 * maxPins) {
		held.renew(1000-at, epoch, time.Second)
	}
	if limit := held.limit(2000, epoch); len(held) > maxPins+1 || limit > 1000-10*maxPins {
		t.Errorf("%d pins let the site collect up to %d", len(held), limit)
	}
}

func TestPacerFindsASizeThatFits(t *testing.T) {
	var p pacer
	var sizes []int
	for left := 100; left > 0; {
		size := p.size(left)
		sizes = append(sizes, size)
		_ = p.try(size, time.Hour, func() error {
			if size > 30 {
				return errors.New("too large")
			}
			left -= size
			return nil
		})
	}
	if want := []int{100, 50, 25, 50, 25, 50, 25, 25}; !slices.Equal(sizes, want) {
		t.Errorf("it tried %v, want %v", sizes, want)
	}
}

func TestQueueLetsNoJobHoldUpTheOthers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		q, start := queue{tasks: &tasks{}, turn: time.Second}, time.Now()
		const long, steps = 2 * queueWorkers, 100
		for i := range long {
			left := steps
			q.add(func() bool {
				time.Sleep([]time.Duration{900 * time.Millisecond, 30 * time.Second}[i/queueWorkers])
				left--
				return left > 0
			})
		}
		var waited time.Duration
		q.add(func() bool {
			waited = time.Since(start)
			return false
		})
		time.Sleep(time.Hour)
		q.tasks.wait()
		if waited != 1900*time.Millisecond || q.workers != 0 {
			t.Errorf("the last job waited %v, and %d workers are left", waited, q.workers)
		}
	})
}

func TestComplaintsAreCountedNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var c complaints
		var skips []int
		for range 25 {
			if skipped, ok := c.due("it fails", 10*time.Second); ok {
				skips = append(skips, skipped)
			}
			time.Sleep(time.Second)
		}
		if _, other := c.due("another fails", 10*time.Second); !other || !slices.Equal(skips, []int{0, 9, 9}) {
			t.Errorf("the lines left out %v; another kind was logged: %t", skips, other)
		}
	})
}

func TestBookmarksKeepTheRecent(t *testing.T) {
	var b bookmarks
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
