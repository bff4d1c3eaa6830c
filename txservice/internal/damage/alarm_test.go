package damage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const timeout = 2 * time.Second

// rig is the alarm of site a, whose cluster file lists three sites.
type rig struct {
	*Alarm
	*testing.T
	scope *work.Scope
	lines *logtest.Hook
}

func run(t *testing.T, script func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		log, lines := logtest.NewNullLogger()
		scope := work.NewScope(t.Context(), timeout, log)
		config := &cluster.Config{Sites: make([]cluster.Site, 3)}
		script(&rig{NewAlarm(scope, "a", func() *cluster.Config { return config }), t, scope, lines})
	})
}

// fakeSite takes so long to record damage.
type fakeSite struct {
	members  txlog.Membership
	takes    time.Duration
	recorded []error
}

func (s *fakeSite) Members() txlog.Membership { return s.members }

func (s *fakeSite) Condemn(ctx context.Context, damage error) error {
	if err := peers.Sleep(ctx, s.takes); err != nil {
		return err
	}
	s.recorded = append(s.recorded, damage)
	return nil
}

func TestFirstDamageStopsTheServiceAndIsRecordedOnce(t *testing.T) {
	run(t, func(r *rig) {
		site := &fakeSite{takes: timeout / 2}
		r.Started(site)
		first, second := Errorf("the log is gone"), Errorf("the data is gone")
		if !errors.Is(r.Raise(first), first) || !errors.Is(r.Raise(second), second) {
			r.Error("a caller did not get its own damage back")
		}
		if cause := context.Cause(r.scope.Life()); !errors.Is(cause, first) || !errors.Is(cause, store.ErrDamaged) {
			r.Errorf("the service stopped with %v", cause)
		}
		r.scope.Wait()
		if !slices.Equal(site.recorded, []error{first}) || len(r.lines.AllEntries()) != 1 {
			r.Errorf("it recorded %v and logged %d lines", site.recorded, len(r.lines.AllEntries()))
		}
	})
}

func TestStoreThatHangsHoldsUpTheStopForOneTimeout(t *testing.T) {
	run(t, func(r *rig) {
		r.Started(&fakeSite{takes: time.Hour})
		start := time.Now()
		_ = r.Raise(ErrReplaced)
		r.scope.Wait()
		if took := time.Since(start); took != timeout {
			r.Errorf("the stop took %v", took)
		}
	})
}

func TestDamageThatEndsTheStartIsLeftToTheCallerToReport(t *testing.T) {
	run(t, func(r *rig) {
		_ = r.Raise(ErrReplaced)
		if !r.scope.Stopped() || len(r.lines.AllEntries()) > 0 {
			r.Errorf("stopped: %t, with %d lines logged", r.scope.Stopped(), len(r.lines.AllEntries()))
		}
	})
}

func TestAdviceGoesByTheMembersOnceTheyAreKnown(t *testing.T) {
	for advice, members := range map[string]txlog.Membership{
		"paxoscp site rebuild a": {},
		"paxoscp restore":        {Epoch: 2, Members: make([]txlog.Member, 1)},
	} {
		run(t, func(r *rig) {
			r.Started(&fakeSite{members: members})
			if err := r.Raise(ErrReplaced); !strings.Contains(err.Error(), advice) {
				r.Errorf("got %q, want the advice %q", err, advice)
			}
		})
	}
}

func TestOtherErrorsRaiseNoAlarm(t *testing.T) {
	run(t, func(r *rig) {
		for _, err := range []error{nil, ErrSuspect, context.DeadlineExceeded} {
			if got := r.RaiseIfDamage(err); !errors.Is(got, err) || r.scope.Stopped() {
				r.Fatalf("%v became %v; stopped: %t", err, got, r.scope.Stopped())
			}
		}
		if err := r.RaiseIfDamage(fmt.Errorf("store: %w", store.ErrDamaged)); err == nil || !r.scope.Stopped() {
			r.Errorf("wrapped damage became %v; stopped: %t", err, r.scope.Stopped())
		}
	})
}

// looks is a record whose revision is the next of these at each load.
type looks struct {
	store.Records
	revisions []store.Revision
}

func (l *looks) Load(context.Context, store.RecordKey) (store.Record, error) {
	if len(l.revisions) == 0 {
		return store.Record{}, memstore.ErrInjected
	}
	record := store.Record{Revision: l.revisions[0]}
	l.revisions = l.revisions[1:]
	return record, nil
}

func TestOlderRecordIsDamageOnlyAtTheSecondLook(t *testing.T) {
	const known, pause = 5, timeout / 4
	for name, c := range map[string]struct {
		revisions       []store.Revision
		deadline, takes time.Duration
		want            error
	}{
		"as known":             {[]store.Revision{5}, timeout, 0, nil},
		"newer":                {[]store.Revision{6}, timeout, 0, nil},
		"older once":           {[]store.Revision{4, 5}, timeout, pause, nil},
		"older twice":          {[]store.Revision{4, 4}, timeout, pause, ErrReplaced},
		"older, then an error": {[]store.Revision{4}, timeout, pause, memstore.ErrInjected},
		"older, with no time":  {[]store.Revision{4, 4}, pause / 2, pause / 2, ErrSuspect},
	} {
		run(t, func(r *rig) {
			ctx, cancel := context.WithTimeout(r.Context(), c.deadline)
			defer cancel()
			start := time.Now()
			record, err := r.LoadSince(ctx, &looks{revisions: c.revisions}, "key", known)
			if !errors.Is(err, c.want) || err == nil && record.Revision < known || time.Since(start) != c.takes {
				r.Errorf("%s: revision %d after %v: %v", name, record.Revision, time.Since(start), err)
			}
			if r.scope.Stopped() != errors.Is(c.want, ErrReplaced) {
				r.Errorf("%s: stopped: %t", name, r.scope.Stopped())
			}
		})
	}
}
