package level

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// report is what one of a member's services said of itself.
type report struct {
	from peers.Service
	// voter is who the member is.
	voter txlog.Voter
	// site is nil if the service did not answer.
	site *wire.Site
}

func (r report) String() string { return fmt.Sprintf("site %s at %s", r.from.Site, r.from.Addr) }

// check says why the service cannot speak for its member at a level. The error
// is [wire.Invalid] unless asking again may help.
func (r report) check(level wire.Level) error {
	switch {
	case r.from.Addr == "":
		return wire.Errorf(wire.Invalid, "site %s has no address: add it to the cluster file", r.from.Site)
	case r.site == nil:
		return fmt.Errorf("%v does not answer", r)
	case r.site.Supports.OrFirst() < level:
		return wire.Errorf(wire.Invalid, "%v supports only level %d: start it with a newer paxoscp", r, r.site.Supports.OrFirst())
	case r.site.Voter != r.voter:
		return wire.Errorf(wire.Invalid, `%v has lost its store: run "paxoscp site rebuild %s"`, r, r.from.Site)
	}
	return nil
}

// survey returns a report for every service of the members, in order.
func (k *Keeper) survey(ctx context.Context, m txlog.Membership) []report {
	return slices.SortedFunc(k.ask(ctx, m.Members...), func(a, b report) int { return cmp.Compare(a.String(), b.String()) })
}

// ask greets the members' services all at once, and yields their reports as they
// come: at least one for each member.
func (k *Keeper) ask(ctx context.Context, members ...txlog.Member) iter.Seq[report] {
	var blanks []report
	for _, member := range members {
		for _, service := range k.servicesOf(member) {
			blanks = append(blanks, report{from: service, voter: member.Voter})
		}
	}
	return func(yield func(report) bool) {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		reports := make(chan report, len(blanks))
		for _, r := range blanks {
			go func() {
				if reply, err := k.Peers.Call(ctx, r.from, &wire.Request{Hello: &wire.Hello{}}); err == nil {
					r.site = reply.Site
				}
				reports <- r
			}()
		}
		for range blanks {
			if !yield(<-reports) {
				return
			}
		}
	}
}

// servicesOf prefers the addresses that this service uses, as every other call does.
func (k *Keeper) servicesOf(member txlog.Member) []peers.Service {
	services := k.Peers.Services(member.Site)
	if len(services) > 0 {
		return services
	}
	for _, address := range member.Addresses {
		services = append(services, peers.Service{Site: member.Site, Addr: address})
	}
	if len(services) == 0 {
		return []peers.Service{{Site: member.Site}}
	}
	return services
}
