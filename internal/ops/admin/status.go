package admin

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Status is how the cluster's services say they are.
type Status struct {
	// Members are the newest sites that any service knows. Their epoch is 0
	// until the cluster has formed.
	Members txlog.Membership
	// Level is the latest record of the cluster's level that any member holds.
	Level wire.LevelRecord
	// Services holds those of the members and of the cluster file, by site.
	Services []ServiceStatus
	// Groups are in order of name, the system group first. Those that hold no data, as
	// after a drop, are left out, and count only in the services' lag.
	Groups []GroupStatus
}

// ServiceStatus is one service of a site.
type ServiceStatus struct {
	peers.Service
	// Info is what the service said, or nil if it did not answer.
	Info *wire.Site
	// RTT is the round trip from the caller.
	RTT time.Duration
	// Votes is set if the service counts towards a majority.
	Votes bool
	// Problem says why it does not.
	Problem string
	// Lag counts the positions, over all groups, that another service has
	// decided and this one has not applied.
	Lag uint64

	tips map[txlog.Group]wire.GroupTip
}

// GroupStatus is a group as the service that is furthest ahead knows it.
type GroupStatus struct {
	wire.GroupTip
	// Behind gives the lag of each site that has any.
	Behind map[string]uint64
}

// Voting counts the sites that have a service that votes.
func (s *Status) Voting() int {
	sites := map[string]bool{}
	for _, service := range s.Services {
		if service.Votes {
			sites[service.Site] = true
		}
	}
	return len(sites)
}

// Majority reports whether enough sites vote for transactions to commit.
func (s *Status) Majority() bool { return s.Voting() >= s.Members.Majority() }

// Status asks every service how it is. It needs no majority, and fails only if
// the context ends.
func (a *Admin) Status(ctx context.Context) (*Status, error) {
	s := a.survey(ctx)
	var wg sync.WaitGroup
	for i := range s.Services {
		if service := &s.Services[i]; service.Info != nil && service.Info.Members.Epoch > 0 {
			wg.Go(func() { a.readTips(ctx, service) })
		}
	}
	wg.Wait()
	s.compareTips()
	return s, context.Cause(ctx)
}

// survey greets every service, those of sites that the file lacks included.
func (a *Admin) survey(ctx context.Context) *Status {
	s := new(Status)
	for greeted := map[peers.Service]bool{}; ; {
		var round []ServiceStatus
		for _, site := range a.peers.Sites() {
			for _, service := range a.peers.Services(site) {
				if !greeted[service] {
					greeted[service], round = true, append(round, ServiceStatus{Service: service})
				}
			}
		}
		if len(round) == 0 {
			break
		}
		var wg sync.WaitGroup
		for i := range round {
			wg.Go(func() { a.greet(ctx, &round[i]) })
		}
		wg.Wait()
		for _, service := range round {
			if service.Info != nil && service.Info.Members.Epoch > s.Members.Epoch {
				s.Members = service.Info.Members
			}
		}
		s.Services = append(s.Services, round...)
		a.peers.Meet(s.Members)
	}
	for _, site := range s.Members.Sites() {
		if len(a.peers.Services(site)) == 0 {
			s.Services = append(s.Services, ServiceStatus{Service: peers.Service{Site: site}, Problem: "it has no address: add it to the cluster file"})
		}
	}
	s.readLevel()
	for i := range s.Services {
		service := &s.Services[i]
		if service.Problem == "" && !s.Members.Has(service.Info.Voter) {
			service.Problem = "it is not one of the cluster's sites"
		}
		service.Votes = service.Problem == ""
	}
	slices.SortStableFunc(s.Services, func(a, b ServiceStatus) int { return cmp.Compare(a.Site, b.Site) })
	return s
}

func (a *Admin) greet(ctx context.Context, service *ServiceStatus) {
	start := time.Now()
	reply, err := a.peers.Call(ctx, service.Service, &wire.Request{Hello: &wire.Hello{}})
	switch {
	case err != nil:
		service.Problem = causeAt(service.Site, err)
	case reply.Site.Voter.Site != service.Site:
		service.Problem = fmt.Sprintf("the service at this address is site %q: correct the cluster file", reply.Site.Voter.Site)
	default:
		service.Info, service.Problem, service.RTT = reply.Site, reply.Site.Problem, time.Since(start)
		if rtt, ok := a.peers.RTT(service.Service); ok {
			service.RTT = rtt
		}
	}
}

// causeAt returns an error's text for a place that names the site already.
func causeAt(site string, err error) string {
	return strings.Replace(err.Error(), "site "+site+": ", "", 1)
}

// readTips also shows whether the service's store answers, which a greeting does not.
func (a *Admin) readTips(ctx context.Context, service *ServiceStatus) {
	tips := map[txlog.Group]wire.GroupTip{}
	call := func(req *wire.Request) (*wire.Reply, error) {
		// A service that is stuck in its store still says that it is working.
		ctx, cancel := context.WithTimeout(ctx, 2*a.peers.Timeout())
		defer cancel()
		return a.peers.Call(ctx, service.Service, req)
	}
	for tip, err := range pageGroups(wire.Groups{}, call) {
		if err != nil {
			service.Votes, service.Problem = false, cmp.Or(service.Problem, causeAt(service.Site, err))
			return
		}
		tips[tip.Group] = tip
	}
	service.tips = tips
}

func (s *Status) compareTips() {
	newest := map[txlog.Group]wire.GroupTip{}
	for _, service := range s.Services {
		for name, tip := range service.tips {
			if best, ok := newest[name]; !ok || tip.Decided > best.Decided || tip.Decided == best.Decided && best.Leader == "" {
				newest[name] = tip
			}
		}
	}
	for _, name := range slices.Sorted(maps.Keys(newest)) {
		group := GroupStatus{GroupTip: newest[name], Behind: map[string]uint64{}}
		for i := range s.Services {
			service := &s.Services[i]
			if applied := service.tips[name].Applied; service.tips != nil && applied < group.Decided {
				lag := uint64(group.Decided - applied)
				service.Lag += lag
				group.Behind[service.Site] = max(group.Behind[service.Site], lag)
			}
		}
		if !group.Vacant {
			s.Groups = append(s.Groups, group)
		}
	}
	// A service's monitor keeps the last status, of however many groups.
	for i := range s.Services {
		s.Services[i].tips = nil
	}
}
