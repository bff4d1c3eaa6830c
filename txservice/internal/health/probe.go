package health

import (
	"context"
	"slices"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// ProbeStore makes a synced write to a record of the service at an address, and
// reads from the log and the data, which on HBase can be down apart.
func ProbeStore(ctx context.Context, s store.Store, address string) error {
	const group, last = store.Group(txlog.System), store.Position(txlog.MaxPosition)
	key := store.RecordKey("probe/" + address)
	record, err := s.Load(ctx, key)
	if err == nil {
		_, err = s.Swap(ctx, key, record.Revision, store.Change{Head: []byte{1}})
	}
	if err == nil {
		_, err = s.Entries(ctx, group, last, last, 1)
	}
	if err == nil {
		// Any row will do, whether or not it exists.
		_, err = s.Get(ctx, group, store.Window{At: last}, "sites", []string{""})
	}
	return err
}

// OthersPass reports whether a majority of the members, without the caller's site,
// passes a probe now.
func OthersPass(ctx context.Context, p *peers.Peers, members txlog.Membership) bool {
	others := slices.DeleteFunc(members.Sites(), func(site string) bool { return site == p.Home() })
	ctx, cancel := context.WithTimeout(ctx, p.Timeout())
	defer cancel()
	return p.Poll(ctx, others, wire.NewProbe()).Majority(ctx, members.Majority(), func(peers.Result) bool { return true }) == nil
}
