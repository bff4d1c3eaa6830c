package collect

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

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

func TestPinLiesNoLowerThanWhatIsCollected(t *testing.T) {
	run(t, func(r *rig) {
		r.pins.PinHistory(&wire.Read{OrLater: true, Hold: true}, 7)
		if limit := r.pins.Limit(50); limit != 7 {
			r.Errorf("the site may collect up to %d", limit)
		}
	})
}

func TestPinsGoToTheSitesOtherServiceSparinglyAndNeverBack(t *testing.T) {
	run(t, func(r *rig) {
		r.sites.AddSibling()
		shared := func() []*wire.Request {
			time.Sleep(timeout)
			return r.sites.Asked(scripted.Sibling, wire.KindCopyRead)
		}
		for range PinRenewalTimeouts + 1 {
			r.pins.PinHistory(&wire.Read{At: 7, Hold: true}, 0)
			time.Sleep(timeout)
		}
		sent := shared()
		if len(sent) != 2 || sent[0].Group != "g" {
			r.Fatalf("%d reads were shared as %v", PinRenewalTimeouts+1, sent)
		}

		second := &Pins{Scope: r.shared.Scope, Peers: r.sites.Peers, Group: "g"}
		second.PinHistory(sent[0].Read, 0)
		if !sent[0].Read.Hold || second.Limit(50) != 7 || len(shared()) != 2 {
			r.Errorf("a shared pin holds at %d, and %d were sent in all", second.Limit(50), len(shared()))
		}
	})
}
