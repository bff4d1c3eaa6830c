package collect

import (
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

func TestEndlessDropsDoNotPutOffTheirSweepForEver(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const wait = 3
		var w dropWait
		for last := txlog.Position(1); last <= 20; last++ {
			w.follow(last, 0, wait*time.Second)
			if age := last - w.over; w.over != 0 && age < wait || age > 2*wait {
				t.Fatalf("after drop %d, one a second, the wait is over for %d", last, w.over)
			}
			time.Sleep(time.Second)
		}
	})
}

func TestDropThatIsCollectedNeedsNoWait(t *testing.T) {
	var w dropWait
	if !w.follow(7, 7, time.Hour) || w.over != 7 || !w.dueAt().IsZero() || w.follow(7, 7, time.Hour) {
		t.Errorf("the wait is %+v", w)
	}
}
