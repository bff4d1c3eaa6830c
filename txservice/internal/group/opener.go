package group

import (
	"context"
	"time"

	"github.com/paxoscp/paxoscp/internal/cellcache"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/acceptor"
	"github.com/paxoscp/paxoscp/txservice/internal/across"
	"github.com/paxoscp/paxoscp/txservice/internal/catchup"
	"github.com/paxoscp/paxoscp/txservice/internal/collect"
	"github.com/paxoscp/paxoscp/txservice/internal/commit"
	"github.com/paxoscp/paxoscp/txservice/internal/counters"
	"github.com/paxoscp/paxoscp/txservice/internal/damage"
	"github.com/paxoscp/paxoscp/txservice/internal/data"
	"github.com/paxoscp/paxoscp/txservice/internal/driver"
	"github.com/paxoscp/paxoscp/txservice/internal/feed"
	"github.com/paxoscp/paxoscp/txservice/internal/site"
	"github.com/paxoscp/paxoscp/txservice/internal/system"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Options is what a service has for all its groups.
type Options struct {
	Scope    *work.Scope
	Peers    *peers.Peers
	Store    store.Store
	Alarm    *damage.Alarm
	Counters *counters.Counters
	Site     *site.Site
	Health   driver.StoreHealth
	Contact  catchup.Contact
	// Cells may be nil.
	Cells *cellcache.Cache
	// Config returns the cluster file as it is now.
	Config func() *cluster.Config
	// Require refuses a feature in a cluster below the level that it needs.
	Require func(ctx context.Context, needs wire.Level, feature string) error
}

// shared gives each kind of part its share of the options, and what the groups'
// parts of that kind have in common.
type shared struct {
	Options
	quorum    *site.Quorum
	driver    *driver.Shared
	acceptor  *acceptor.Options
	data      *data.Shared
	catchup   *catchup.Shared
	commit    *commit.Shared
	finisher  *across.Finisher
	bookmarks *commit.Bookmarks
	outlines  *commit.Outlines
	collect   *collect.Shared
	feed      *feed.Shared
}

func newShared(o Options) *shared {
	quorum := site.NewQuorum(o.Site.Voter, o.Peers, o.Scope.Logger())
	finisher := &across.Finisher{Scope: o.Scope, Groups: func(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
		return o.Peers.Call(ctx, o.Peers.Self(), req)
	}}
	return &shared{
		Options: o, quorum: quorum, finisher: finisher,
		driver: &driver.Shared{Scope: o.Scope, Peers: o.Peers, Counters: o.Counters, Quorum: quorum, Health: o.Health},
		acceptor: &acceptor.Options{
			Scope: o.Scope, Store: o.Store, Alarm: o.Alarm, Counters: o.Counters, Site: o.Site,
			SharesStore: func() bool { return o.Store.Shared() && len(o.Peers.Services(o.Peers.Home())) > 1 },
		},
		data: &data.Shared{Scope: o.Scope, Store: o.Store, Alarm: o.Alarm, Counters: o.Counters, Cells: o.Cells},
		catchup: catchup.NewShared(catchup.Options{
			Scope: o.Scope, Peers: o.Peers, Store: o.Store, Counters: o.Counters, Contact: o.Contact,
			Voters: quorum.Voters, Sick: o.Health.Aside,
		}),
		commit:    &commit.Shared{Scope: o.Scope, Peers: o.Peers, Alone: quorum.Alone, Finisher: finisher},
		bookmarks: &commit.Bookmarks{},
		outlines:  &commit.Outlines{},
		feed:      feed.NewShared(o.Scope, o.Site.Roster),
		collect: collect.NewShared(collect.Options{
			Scope: o.Scope, Peers: o.Peers, Store: o.Store, Counters: o.Counters, Voter: o.Site.Voter,
			History: func() time.Duration { return o.Config().History },
		}),
	}
}

// Opener opens a service's groups. The system group comes first and alone; after
// it, an Opener is safe for concurrent use.
type Opener struct {
	shared *shared
	system *system.Rows
}

// NewOpener returns an opener that has opened nothing.
func NewOpener(o Options) *Opener { return &Opener{shared: newShared(o)} }

// Open opens a group. With create set, one that nobody has used yet is entered in
// the system group. memo is nil unless the group has rested.
func (o *Opener) Open(name txlog.Group, create bool, memo *Memo) (*Group, error) {
	if name == txlog.System {
		return o.openSystem()
	}
	return open(o.shared, name, memo, func() (txlog.Membership, error) {
		return o.system.FirstMembers(o.shared.Scope.LongDeadline(), name, create)
	})
}

func (o *Opener) openSystem() (*Group, error) {
	roster := o.shared.Site.Roster()
	g, err := open(o.shared, txlog.System, nil, func() (txlog.Membership, error) { return roster, nil })
	if err == nil {
		o.system = &system.Rows{
			Committer: &g.committer, Read: g.checkedRead, Confirm: g.confirmer.Confirm,
			Roster: roster, Level: o.shared.Site.LevelRecord().Reached(),
		}
	}
	return g, err
}

// System returns the system group's rows, once that is open.
func (o *Opener) System() *system.Rows { return o.system }

// LastMove returns the number of the latest move of any group.
func (o *Opener) LastMove() uint64 { return o.shared.driver.LastMove() }
