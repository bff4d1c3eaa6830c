package level

import (
	"context"
	"iter"
	"slices"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Offer returns the record that a first site stores as it endorses the roster. It
// offers the newest level that the other sites and its own services support. It
// asks the latter, and goes by those that answer: one that starts later finds the
// mark.
func (k *Keeper) Offer(ctx context.Context, self txlog.Voter, others iter.Seq[*wire.Site]) wire.LevelRecord {
	offer := k.Supports
	for site := range others {
		offer = min(offer, site.Supports.OrFirst())
	}
	for r := range k.ask(ctx, txlog.Member{Voter: self}) {
		if r.site != nil {
			offer = min(offer, r.site.Supports.OrFirst())
		}
	}
	if offer == wire.FirstLevel {
		return wire.LevelRecord{}
	}
	return wire.LevelRecord{Next: offer}
}

// Agree returns the first record of a cluster whose sites have all endorsed the
// roster. An offer is as durable as the endorsement, so each site gets the same.
func Agree(own wire.LevelRecord, others iter.Seq[*wire.Site]) wire.LevelRecord {
	first := own.Needs()
	for site := range others {
		first = min(first, site.Level.Needs())
	}
	if first == wire.FirstLevel {
		return wire.LevelRecord{}
	}
	return wire.LevelRecord{Level: first}
}

// Screen cuts down the reply to a service that is too old for the store's mark.
// It cannot be told to stop, but without the roster it never joins, and without the
// groups' tips it fetches nothing.
//
// The ages stay, by which an old copy of a store finds that it must not vote. A
// site that was removed while it was away gets the system group's tip, so that it
// learns of that and sends its clients elsewhere.
func (k *Keeper) Screen(from string, hello *wire.Hello, reply *wire.Reply) {
	site, supports := reply.Site, hello.Supports.OrFirst()
	if hello.Since == nil || !site.Formed || supports >= site.Level.Needs() {
		return
	}
	_, member := site.Members.Find(from)
	reply.Groups = slices.DeleteFunc(reply.Groups, func(tip wire.GroupTip) bool { return member || tip.Group != txlog.System })
	reply.Site = &wire.Site{Voter: site.Voter, Ages: site.Ages, Supports: site.Supports, Level: site.Level}
	if supports < site.Level.Reached() {
		log := k.Log.WithFields(logrus.Fields{"from": printable.Word(from), "supports": supports, "needs": site.Level.Reached()})
		k.Warn(log, "a service is too old for the cluster's level: start it with a newer paxoscp")
	}
}
