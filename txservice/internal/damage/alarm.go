package damage

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/remedy"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// Site is what an alarm needs of a site whose service has started.
type Site interface {
	// Members returns the cluster's sites, or none if they are not known yet.
	Members() txlog.Membership
	// Condemn records damage in the store.
	Condemn(ctx context.Context, damage error) error
}

// Alarm stops one service. It is safe for concurrent use.
type Alarm struct {
	scope    *work.Scope
	siteName string
	config   func() *cluster.Config
	site     atomic.Pointer[Site]
	once     sync.Once
}

// NewAlarm returns the alarm of a service that is starting.
func NewAlarm(scope *work.Scope, site string, config func() *cluster.Config) *Alarm {
	return &Alarm{scope: scope, siteName: site, config: config}
}

// Started has the alarm log and record damage from now on. Damage that ends the
// start is for whoever started the service to report.
func (a *Alarm) Started(site Site) { a.site.Store(&site) }

// Raise stops the service, and returns the damage with the commands that mend the site.
func (a *Alarm) Raise(damage error) error {
	site, sites := a.site.Load(), len(a.config().Sites)
	if site != nil && (*site).Members().Epoch != 0 {
		sites = len((*site).Members().Members)
	}
	advice := remedy.ForDamage(damage, a.siteName, sites)
	a.once.Do(func() {
		if site != nil {
			a.scope.Logger().WithError(advice).Error("stopping")
			// Before the stop, or a prompt Close would not wait for it.
			a.scope.Go(func() { a.condemn(*site, damage) })
		}
		a.scope.Stop(advice)
	})
	return advice
}

// RaiseIfDamage is [Alarm.Raise] for an error that may be of any kind, or nil.
func (a *Alarm) RaiseIfDamage(err error) error {
	if errors.Is(err, store.ErrDamaged) {
		return a.Raise(err)
	}
	return err
}

// condemn records the damage, since the next start might not come across it. A
// store that cannot take the record has to refuse that start itself.
func (a *Alarm) condemn(site Site, damage error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(a.scope.Life()), a.scope.Timeout())
	defer cancel()
	if err := site.Condemn(ctx, damage); err != nil {
		a.scope.Logger().WithError(err).Debug("cannot record the damage in the store")
	}
}

// AwaitSecondLook pauses before a suspicion is checked, or returns [ErrSuspect].
func (a *Alarm) AwaitSecondLook(ctx context.Context) error {
	if peers.Sleep(ctx, a.scope.Timeout()/4) != nil {
		return ErrSuspect
	}
	return nil
}

// LoadSince reads a record that is known to have reached a revision. It raises
// the alarm if it finds an older one twice.
func (a *Alarm) LoadSince(ctx context.Context, records store.Records, key store.RecordKey, known store.Revision) (store.Record, error) {
	for suspected := false; ; suspected = true {
		record, err := records.Load(ctx, key)
		switch {
		case err != nil || record.Revision >= known:
			return record, err
		case suspected:
			return store.Record{}, a.Raise(ErrReplaced)
		}
		if err := a.AwaitSecondLook(ctx); err != nil {
			return store.Record{}, err
		}
	}
}
