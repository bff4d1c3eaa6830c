package bulk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const (
	// groupsAtOnce bounds the requests that a moment has under way for one purpose.
	groupsAtOnce = 256
	// renewalTimeouts is how often a hold is renewed. A site keeps it for 15.
	renewalTimeouts = 5
)

// ErrDropped reports a group that was asked for, and was gone at a [Moment].
var ErrDropped = errors.New("the group has been dropped")

// Moment is some groups as they all were at one instant, with every transaction across
// them wholly in or wholly out. A site puts off collection in each until it has been
// read, or the moment is closed.
type Moment struct {
	cluster *Cluster
	// listing is set if the list of groups is part of the moment.
	listing bool
	stop    context.CancelFunc
	renewer sync.WaitGroup

	// mu keeps the renewer from reading members while one is added.
	mu      sync.Mutex
	members map[txlog.Group]*GroupAt
}

// Moment fixes an instant during the call for the named groups, or with no names for
// all groups and the list of them. Writers of busy groups pause for a few round trips.
//
// At level 1 nothing can make them pause. If several groups stay busy, Moment warns, and
// each is then of an instant of its own. No transaction spans groups at that level. Likewise
// the groups that appear in the last round trips, if they are created without a pause.
func (c *Cluster) Moment(ctx context.Context, names []txlog.Group) (*Moment, error) {
	m := &Moment{cluster: c, listing: len(names) == 0, members: map[txlog.Group]*GroupAt{}}
	var life context.Context
	life, m.stop = context.WithCancel(ctx)
	m.renewer.Go(func() { m.renewHolds(life) })
	if err := newSearch(m).run(ctx, names); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

// Existing returns the groups that existed at the moment, in order of name. One that was
// asked for by name is among them even if it was never written. If it was dropped, the
// error is [ErrDropped], so that it does not pass for an empty group.
func (m *Moment) Existing() ([]*GroupAt, error) {
	var existing []*GroupAt
	for _, g := range m.groups() {
		switch {
		case g.exists, !m.listing && !g.dropped:
			existing = append(existing, g)
		case !m.listing:
			return nil, fmt.Errorf("%w: %s", ErrDropped, printable.Brief(g.Name))
		}
	}
	return existing, nil
}

func (m *Moment) groups() []*GroupAt {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.SortedFunc(maps.Values(m.members), func(a, b *GroupAt) int { return cmp.Compare(a.Name, b.Name) })
}

// Close lets the holds lapse, but for those of groups that are still being read.
func (m *Moment) Close() {
	m.stop()
	m.renewer.Wait()
}

// add takes in those of the names that are new, with no position yet.
func (m *Moment) add(names []txlog.Group) (added []*GroupAt) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, name := range names {
		if m.members[name] == nil {
			m.members[name] = &GroupAt{Name: name, cluster: m.cluster}
			added = append(added, m.members[name])
		}
	}
	return added
}

func (m *Moment) renewHolds(ctx context.Context) {
	for peers.Sleep(ctx, renewalTimeouts*m.cluster.peers.Timeout()) == nil {
		_ = eachGroup(ctx, m.groups(), func(ctx context.Context, g *GroupAt) error {
			g.renewHold(ctx)
			return nil
		})
	}
}

// eachGroup works on many groups at once, and stops at the first failure.
func eachGroup(ctx context.Context, groups []*GroupAt, work func(context.Context, *GroupAt) error) error {
	all, ctx := errgroup.WithContext(ctx)
	all.SetLimit(groupsAtOnce)
	for _, g := range groups {
		all.Go(func() error {
			if err := ctx.Err(); err != nil {
				return err
			}
			if err := work(ctx, g); err != nil {
				return fmt.Errorf("group %q: %w", g.Name, err)
			}
			return nil
		})
	}
	return all.Wait()
}

// listGroups returns every group that was used before the call, but the system group.
func (c *Cluster) listGroups(ctx context.Context) ([]txlog.Group, error) {
	var names []txlog.Group
	for from := txlog.System + "\x00"; ; from = names[len(names)-1] + "\x00" {
		reply, err := c.ask(ctx, &wire.Request{Groups: &wire.Groups{From: from, Confirm: true}})
		if err != nil {
			return nil, fmt.Errorf("listing the groups: %w", err)
		}
		if len(reply.Groups) == 0 {
			return names, nil
		}
		for _, tip := range reply.Groups {
			names = append(names, tip.Group)
		}
	}
}
