package sim

import (
	"bytes"
	"slices"
	"strings"
	"sync"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// scribe sees every promise, vote and entry that reaches any store, and forgets
// none. It checks each against the rest as it lands.
type scribe struct {
	failf func(format string, args ...any)

	mu sync.Mutex
	// disks holds each site's stores, the present one last.
	disks  map[string][]*diskNotes
	groups map[txlog.Group]*groupNotes
	// chosen ends each group's gap-free prefix of chosen values, which nobody may know of yet.
	chosen prefixes
}

// diskNotes watches one store.
type diskNotes struct {
	scribe    *scribe
	site      string
	acceptors map[txlog.Group]*paxos.Acceptor
	// campaigns counts each group's range promises.
	campaigns map[txlog.Group]int
}

type groupNotes struct {
	elections map[txlog.Position]*election
	entries   map[txlog.Position][]byte
	model     *model
	// firstEpoch is the earliest that any acceptor was seen in, if any was.
	firstEpoch txlog.Epoch
	// acknowledged is the position of the latest commit that a client was told of.
	acknowledged txlog.Position
}

func newScribe(failf func(string, ...any)) *scribe {
	return &scribe{failf: failf, disks: map[string][]*diskNotes{}, groups: map[txlog.Group]*groupNotes{}, chosen: prefixes{}}
}

// watch returns the observer for a site's new store.
func (s *scribe) watch(site string) memstore.Observer {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := &diskNotes{scribe: s, site: site, acceptors: map[txlog.Group]*paxos.Acceptor{}, campaigns: map[txlog.Group]int{}}
	s.disks[site] = append(s.disks[site], d)
	return d
}

func (s *scribe) group(name txlog.Group) *groupNotes {
	if s.groups[name] == nil {
		s.groups[name] = &groupNotes{elections: map[txlog.Position]*election{}, entries: map[txlog.Position][]byte{}, model: newModel(name)}
	}
	return s.groups[name]
}

func (d *diskNotes) acceptor(name txlog.Group) *paxos.Acceptor {
	if a := d.acceptors[name]; a != nil {
		return a
	}
	return &paxos.Acceptor{}
}

func (d *diskNotes) Swapped(key store.RecordKey, head []byte) {
	suffix, isAcceptor := strings.CutPrefix(string(key), "acceptor/")
	if !isAcceptor {
		return
	}
	l, name, after := d.scribe, txlog.Group(suffix), new(paxos.Acceptor)
	if err := codec.Unmarshal(head, after); err != nil {
		l.failf("site %s stored an acceptor that does not decode: %v", d.site, err)
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	g, before := l.group(name), d.acceptor(name)
	d.acceptors[name] = after
	if after.Lead != before.Lead {
		d.campaigns[name]++
	}
	if epoch := after.Floor.Members.Epoch; g.firstEpoch == 0 || epoch < g.firstEpoch {
		g.firstEpoch = epoch
	}
	for _, vote := range after.Votes {
		if slices.Contains(before.Votes, vote) {
			continue
		}
		p := vote.Position
		if g.elections[p] == nil {
			g.elections[p] = &election{position: p, members: after.Floor.MembersAt(p)}
		}
		err := g.elections[p].count(d.site, vote, before, after, l.chosen)
		if err == nil {
			err = g.elections[p].checkSafe(func(site string, b paxos.Ballot) bool { return l.barred(site, name, p, b) })
		}
		if err != nil {
			l.failf("position %d of group %q: %v", p, name, err)
		}
	}
	for g.elections[l.chosen[name]+1].choseAny() {
		l.chosen[name]++
	}
}

// barred reports whether a site has given its word not to vote at a ballot.
func (s *scribe) barred(site string, name txlog.Group, p txlog.Position, b paxos.Ballot) bool {
	return slices.ContainsFunc(s.disks[site], func(d *diskNotes) bool {
		a := d.acceptor(name)
		return a.Floor.Position >= p || b.Less(promised(a, p))
	})
}

func (d *diskNotes) Appended(name store.Group, at store.Position, entry []byte) {
	l, p := d.scribe, txlog.Position(at)
	l.mu.Lock()
	defer l.mu.Unlock()
	g := l.group(txlog.Group(name))
	if known := g.entries[p]; known != nil {
		if !bytes.Equal(known, entry) {
			l.failf("position %d of group %q: site %s stored another entry than the first to store one", p, name, d.site)
		}
		return
	}
	g.entries[p] = entry
	for next := g.model.through + 1; g.entries[next] != nil; next++ {
		var logged txlog.Logged
		err := codec.Unmarshal(g.entries[next], &logged)
		if e := g.elections[next]; e == nil || !e.chose(logged.Value.Hash) {
			l.failf("position %d of group %q is decided, and no majority stored a vote for it at one ballot", next, name)
			return
		}
		if err == nil {
			err = g.model.run(logged, g.elections[next].knownFor(logged.Value.Hash))
		}
		if err != nil {
			l.failf("position %d of group %q: %v", next, name, err)
		}
	}
}

// stored returns what a site's present store holds of a group's acceptor.
func (s *scribe) stored(site string, name txlog.Group) *paxos.Acceptor {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.present(site).acceptor(name)
}

// campaigns returns how often a site has promised a group to a new leader.
func (s *scribe) campaigns(site string, name txlog.Group) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.present(site).campaigns[name]
}

func (s *scribe) present(site string) *diskNotes { return s.disks[site][len(s.disks[site])-1] }

func (s *scribe) checkPage(name txlog.Group, read *wire.Read, page wire.Page) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if read.Ledger {
		return s.group(name).model.checkSlots(page)
	}
	return s.group(name).model.checkPage(read, page)
}

// checkHandedOver holds a finished change of sites to its promise: that in every
// group a majority of the new members holds the log up to where they took over.
func (s *scribe) checkHandedOver(epoch txlog.Epoch, sites []string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, g := range s.groups {
		holders := slices.DeleteFunc(slices.Clone(sites), func(site string) bool {
			return s.present(site).acceptor(name).Floor.Members.Epoch < epoch
		})
		if g.firstEpoch != 0 && g.firstEpoch < epoch && len(holders) <= len(sites)/2 {
			s.failf("the change to %v is finished, and only %v hold the log of group %q up to epoch %d", sites, holders, name, epoch)
		}
	}
}

// acknowledge records that a client was told of a commit.
func (s *scribe) acknowledge(name txlog.Group, at txlog.Position) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.group(name)
	g.acknowledged = max(g.acknowledged, at)
}

func (s *scribe) acknowledged(name txlog.Group) txlog.Position {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.group(name).acknowledged
}
