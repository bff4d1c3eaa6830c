package txservice

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/health"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// lastPosition is the highest position that a store can hold.
const lastPosition store.Position = 1<<62 - 1

// watchStore puts the store under a monitor. All but the probe itself then use
// it through s.store.
func (s *Service) watchStore(inner store.Store) {
	s.health = health.NewMonitor(health.Options{
		Probe: func(ctx context.Context) error { return s.probeStore(ctx, inner) },
		Spare: s.othersAreHealthy, Timeout: s.timeout, Logger: s.log,
	})
	s.store = s.health.Watch(inner, func(err error) { _ = s.halt(err) }) // the caller gets the error too
}

// probeStore makes a synced write to a record of this service's own, and reads
// from the log and the data, which on HBase can be down apart.
func (s *Service) probeStore(ctx context.Context, inner store.Store) error {
	key := store.RecordKey("probe/" + s.self.Addr)
	record, err := inner.Load(ctx, key)
	if err == nil {
		_, err = inner.Swap(ctx, key, record.Revision, store.Change{Head: []byte{1}})
	}
	if err == nil {
		_, err = inner.Entries(ctx, store.Group(txlog.System), lastPosition, lastPosition, 1)
	}
	if err == nil {
		_, err = inner.Get(ctx, store.Group(txlog.System), store.Window{At: lastPosition}, sitesRow, []string{""})
	}
	if errors.Is(err, store.ErrDamaged) {
		return s.halt(err)
	}
	return err
}

// othersAreHealthy reports whether a majority of sites, without this one, passes
// a probe now.
func (s *Service) othersAreHealthy(ctx context.Context) bool {
	members := s.members()
	others := slices.DeleteFunc(members.Sites(), func(site string) bool { return site == s.self.Site })
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	results := s.peers.Ask(ctx, others, wire.NewProbe())
	needed := members.Majority()
	for left := len(others); needed > 0 && left >= needed; left-- {
		if r := <-results; r.Err == nil {
			needed--
		}
	}
	return needed == 0
}

// sickness describes trouble with the store that has lasted, or is empty.
func (s *Service) sickness() string {
	if t := s.health.Trouble(); t != nil && time.Since(t.Since) > 2*s.timeout {
		return fmt.Sprintf("sick for %v: %v", time.Since(t.Since).Round(time.Second), t.Cause)
	}
	return ""
}
