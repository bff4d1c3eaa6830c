package txservice

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/remedy"
	"github.com/paxoscp/paxoscp/txservice/store"
)

var (
	errStoreReplaced = fmt.Errorf("the store was emptied or replaced while the service ran, so %w", store.ErrDamaged)
	// errSuspect ends a request that has no time for a second look.
	errSuspect = errors.New("the store seems to have lost something")
)

// damagef returns the error for damage that the service has found itself.
func damagef(format string, args ...any) error {
	return fmt.Errorf("%w: %s", store.ErrDamaged, fmt.Sprintf(format, args...))
}

// halt stops a service whose store is damaged. It neither votes nor serves reads
// again, and returns the cause with the commands that mend the site.
func (s *Service) halt(damage error) error {
	sites := len(s.members().Members)
	if sites == 0 {
		sites = len(s.config.Load().Sites)
	}
	advice := remedy.ForDamage(damage, s.self.Site, sites)
	s.halting.Do(func() {
		// Damage that ends Start is for its caller to report.
		if isClosed(s.opened) {
			s.log.WithError(advice).Error("stopping")
			// Before the stop, or a prompt Close would not wait for it.
			s.tasks.spawn(func() { s.condemnStore(damage) })
		}
		s.stop(advice)
	})
	return advice
}

// condemnStore records the damage, since the next start might not come across it.
// A store that cannot take the record has to refuse that start itself.
func (s *Service) condemnStore(damage error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.life), s.timeout)
	defer cancel()
	if err := s.site.condemn(ctx, damage); err != nil {
		s.log.WithError(err).Debug("cannot record the damage in the store")
	}
}

// loadSince reads a record that is known to have reached a revision. An older one
// is damage, if it is still there after a pause: a region that has just moved may
// answer from its old place.
func (s *Service) loadSince(ctx context.Context, key store.RecordKey, known store.Revision) (store.Record, error) {
	for suspected := false; ; suspected = true {
		record, err := s.store.Load(ctx, key)
		switch {
		case err != nil || record.Revision >= known:
			return record, err
		case suspected:
			return store.Record{}, s.halt(errStoreReplaced)
		case peers.Sleep(ctx, s.timeout/4) != nil:
			return store.Record{}, errSuspect
		}
	}
}
