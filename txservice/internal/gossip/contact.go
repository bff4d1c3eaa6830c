// Package gossip is how a site finds out what it has missed.
//
// Each service greets every other twice per timeout. The replies form the cluster,
// measure the round trips, and name the groups that have moved since the last
// greeting. So an idle group costs no message, and a site that was away needs no
// list of what happened meanwhile.
//
// A greeter's cursor passes a move only once it has been taken in. A position that
// a peer names is only a goal for catching up: entries come from the log alone.
package gossip

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Membership is the site's own idea of the cluster.
type Membership interface {
	Voter() txlog.Voter
	Members() txlog.Membership
}

// Contact knows how well a site is in touch with the others. It is safe for
// concurrent use.
type Contact struct {
	site  Membership
	peers *peers.Peers
	// until is when a majority's news will be two timeouts old.
	until atomic.Pointer[time.Time]

	mu sync.Mutex
	// followed is when the site last took in all that each other had to tell.
	followed map[string]time.Time
	// newest is the latest membership that a peer has named.
	newest txlog.Epoch
}

// NewContact returns the contact of a site that has heard from nobody.
func NewContact(site Membership, p *peers.Peers) *Contact {
	return &Contact{site: site, peers: p, followed: map[string]time.Time{}}
}

// InTouch reports whether the site has heard from a majority lately.
func (c *Contact) InTouch() bool {
	until := c.until.Load()
	return until != nil && time.Now().Before(*until) || len(c.site.Members().Members) == 1
}

// Neighbours returns the sites that may hold what this one lacks: the members, or
// all that it has heard of if its idea of the members may be out of date.
func (c *Contact) Neighbours() []string {
	members := c.site.Members()
	if members.Has(c.site.Voter()) && c.InTouch() && !c.heardOfAfter(members.Epoch) {
		return members.Sites()
	}
	return c.peers.Sites()
}

// hearMembers takes in a peer's idea of the members.
func (c *Contact) hearMembers(members txlog.Membership) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if members.Epoch > c.newest {
		c.newest = members.Epoch
		c.peers.Meet(members)
	}
}

func (c *Contact) heardOfAfter(epoch txlog.Epoch) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.newest > epoch
}

// noteFollowed records that a site has nothing more to tell for now.
func (c *Contact) noteFollowed(site string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	members, now := c.site.Members(), time.Now()
	c.followed[site] = now
	c.followed[c.peers.Home()] = now
	var times []time.Time
	for _, m := range members.Members {
		times = append(times, c.followed[m.Site])
	}
	slices.SortFunc(times, func(a, b time.Time) int { return b.Compare(a) })
	c.until.Store(new(times[members.Majority()-1].Add(2 * c.peers.Timeout())))
}
