package wire

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Hello asks a service how its site is. The reply has a Site, even before the
// cluster has formed.
type Hello struct {
	// Since, if set, also asks for the Groups that moved since an earlier
	// reply. The zero Cursor means all.
	Since *Cursor
	// Members are the cluster's sites as the sender knows them. A site that was
	// away may know none of the present ones.
	Members txlog.Membership
	// Supports is the newest level of a service that asks with Since. One that is
	// too old for the cluster is told next to nothing.
	Supports Level
}

// Fields implements [codec.Message].
func (h *Hello) Fields(c *codec.Coder) {
	codec.Optional(c, 1, &h.Since)
	codec.Struct(c, 2, &h.Members)
	codec.Uint(c, 3, &h.Supports)
}

// Cursor is a place in the order in which one process saw its groups move.
type Cursor struct {
	Process uint64
	Move    uint64
}

// Fields implements [codec.Message].
func (u *Cursor) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &u.Process)
	codec.Uint(c, 2, &u.Move)
}

// Site is what a service says of its site.
type Site struct {
	Voter txlog.Voter
	// Roster is the first membership that the site endorsed, if any, or the one
	// that the cluster Formed with.
	Roster txlog.Membership
	Formed bool
	// Members are the cluster's sites as the site knows them.
	Members txlog.Membership
	// Problem says why the site does not vote, or its store cannot. It is empty
	// if all is well.
	Problem string
	// Ages holds the site's own age and the highest it has seen of each peer.
	Ages []Age
	// Cursor goes into the next Hello, at once if More groups have moved.
	Cursor Cursor
	More   bool
	Peers  []Peer
	// WAN describes the emulated network, if there is one.
	WAN string
	// Keys holds a fingerprint of each key that the service accepts. It seals
	// with the first.
	Keys []string
	// Supports is the service's newest level.
	Supports Level
	// Level is the record that the site's store holds.
	Level LevelRecord
}

// Fields implements [codec.Message].
func (s *Site) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &s.Voter)
	codec.Struct(c, 2, &s.Roster)
	codec.Bool(c, 3, &s.Formed)
	codec.Struct(c, 4, &s.Members)
	codec.Bytes(c, 5, &s.Problem)
	codec.List(c, 6, &s.Ages)
	codec.Struct(c, 7, &s.Cursor)
	codec.Bool(c, 8, &s.More)
	codec.List(c, 9, &s.Peers)
	codec.Bytes(c, 10, &s.WAN)
	codec.Strings(c, 11, &s.Keys)
	codec.Uint(c, 12, &s.Supports)
	codec.Struct(c, 13, &s.Level)
}

// Age is a count that a store raises as it votes. A store that is younger than
// its peers remember was restored from an old copy.
type Age struct {
	Voter txlog.Voter
	Count uint64
}

// Fields implements [codec.Message].
func (a *Age) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &a.Voter)
	codec.Uint(c, 2, &a.Count)
}

// Peer is another site as a service sees it.
type Peer struct {
	Site string
	RTT  time.Duration // 0 if not measured yet
	Lost bool
}

// Fields implements [codec.Message].
func (p *Peer) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &p.Site)
	codec.Int(c, 2, &p.RTT)
	codec.Bool(c, 3, &p.Lost)
}

// Groups asks for a page of the Groups that the site knows, in order of name.
// An empty page is the last. The system group comes first.
type Groups struct {
	From txlog.Group
	// Confirm includes every group that was used so far, at any site.
	Confirm bool
	// Exact confirms too, and also each group's Vacant.
	Exact bool
	// Limit bounds the page; 0 leaves that to the service.
	Limit int
}

// Fields implements [codec.Message].
func (g *Groups) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &g.From)
	codec.Bool(c, 2, &g.Confirm)
	codec.Bool(c, 3, &g.Exact)
	codec.Int(c, 4, &g.Limit)
}

// GroupTip is how much of a group's log a service knows.
type GroupTip struct {
	Group   txlog.Group
	Decided txlog.Position
	Applied txlog.Position
	Horizon txlog.Position
	// Leader is the site that last asked to lead, if any.
	Leader string
	// Vacant is set if users do not see the group: it has had no data yet, or none
	// since its drop.
	Vacant bool
}

// Fields implements [codec.Message].
func (g *GroupTip) Fields(c *codec.Coder) {
	codec.Bytes(c, 1, &g.Group)
	codec.Uint(c, 2, &g.Decided)
	codec.Uint(c, 3, &g.Applied)
	codec.Uint(c, 4, &g.Horizon)
	codec.Bytes(c, 5, &g.Leader)
	codec.Bool(c, 6, &g.Vacant)
}

// Collect raises the group's horizon so that it keeps only so much history, and
// collects at this site. The reply has the Chain and the count Collected. A
// collection that outlasts the request goes on, and asking again waits for it.
type Collect struct {
	Keep time.Duration
	// Sweep leaves the horizon as it is, and only collects up to it.
	Sweep bool
}

// Fields implements [codec.Message].
func (m *Collect) Fields(c *codec.Coder) {
	codec.Int(c, 1, &m.Keep)
	codec.Bool(c, 2, &m.Sweep)
}

// Sites is the system group's record of the cluster's sites.
type Sites struct {
	Members txlog.Membership
	// Changing is set until every group has moved to Members.
	Changing bool
}

// Fields implements [codec.Message].
func (s *Sites) Fields(c *codec.Coder) {
	codec.Struct(c, 1, &s.Members)
	codec.Bool(c, 2, &s.Changing)
}

// ChangeSites reads the record of the sites, and replaces it by To if that is
// set and follows it: the next epoch, or the same with the change finished. The
// reply has the Sites as they stand afterwards.
type ChangeSites struct {
	To *Sites
	// Alone lets the survivor of two sites decide without the lost one.
	Alone bool
}

// Fields implements [codec.Message].
func (m *ChangeSites) Fields(c *codec.Coder) {
	codec.Optional(c, 1, &m.To)
	codec.Bool(c, 2, &m.Alone)
}

// Migrate moves a group to the recorded sites. It succeeds once a majority of
// them holds the log up to where they took over.
type Migrate struct {
	// Epoch is the least that the record must show.
	Epoch txlog.Epoch
	// Alone is as in [ChangeSites].
	Alone bool
}

// Fields implements [codec.Message].
func (m *Migrate) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &m.Epoch)
	codec.Bool(c, 2, &m.Alone)
}
