package admin

import (
	"cmp"
	"context"
	"fmt"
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

	// tips are those in order of name that are yet to be compared, and listed is set if
	// the service gave them all.
	tips   []wire.GroupTip
	listed bool
}

// GroupStatus is a group as the service that is furthest ahead knows it.
type GroupStatus struct {
	wire.GroupTip
	// Behind gives the lag of each site that has any. It may be nil.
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
	var tips []wire.GroupTip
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
		tips = append(tips, tip)
	}
	service.tips, service.listed = tips, true
}

// compareTips merges the services' lists. A service's monitor does that too, so it takes
// little memory for each group.
func (s *Status) compareTips() {
	for newest, found := s.nextGroup(); found; newest, found = s.nextGroup() {
		group := GroupStatus{GroupTip: newest}
		for i := range s.Services {
			service := &s.Services[i]
			if applied := service.takeTip(group.Group).Applied; service.listed && applied < group.Decided {
				lag := uint64(group.Decided - applied)
				service.Lag += lag
				if group.Behind == nil {
					group.Behind = map[string]uint64{}
				}
				group.Behind[service.Site] = max(group.Behind[service.Site], lag)
			}
		}
		if !group.Vacant {
			s.Groups = append(s.Groups, group)
		}
	}
}

// nextGroup returns the first group that is yet to be compared, as the service that is
// furthest ahead knows it.
func (s *Status) nextGroup() (best wire.GroupTip, found bool) {
	for i := range s.Services {
		if len(s.Services[i].tips) == 0 {
			continue
		}
		tip := s.Services[i].tips[0]
		ahead := tip.Decided > best.Decided || tip.Decided == best.Decided && best.Leader == "" && (tip.Vacant || !best.Vacant)
		if !found || tip.Group < best.Group || tip.Group == best.Group && ahead {
			best, found = tip, true
		}
	}
	return best, found
}

// takeTip returns the zero tip if the service does not know the next group.
func (s *ServiceStatus) takeTip(name txlog.Group) (tip wire.GroupTip) {
	if len(s.tips) > 0 && s.tips[0].Group == name {
		tip, s.tips = s.tips[0], s.tips[1:]
	}
	if len(s.tips) == 0 {
		s.tips = nil // frees the list
	}
	return tip
}
