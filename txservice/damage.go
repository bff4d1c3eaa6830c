package txservice

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/remedy"
	"github.com/paxoscp/paxoscp/txservice/store"
)

var errStoreReplaced = fmt.Errorf("%w: it was emptied or replaced while the service ran", store.ErrDamaged)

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
	s.stop(advice)
	// Only the first cause counts, and one that ends Start is its caller's to report.
	if errors.Is(context.Cause(s.life), advice) && isClosed(s.opened) {
		s.log.WithError(advice).Error("stopping")
		s.tasks.spawn(func() { s.condemnStore(damage) })
	}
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
