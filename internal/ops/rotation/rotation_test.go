package rotation

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
)

// rig is an operator's key file, and services that hold what was last copied to them.
type rig struct {
	Rotation
	t *testing.T
	// The services hold before until noticeAt, and then copied.
	before, copied []cluster.Key
	noticeAt       time.Time
	failure        error
	opened, closed int
}

func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t}
		r.Path = filepath.Join(t.TempDir(), "cluster.yaml")
		r.Connect = func() (Services, error) {
			r.opened++
			return r, nil
		}
		r.must(cluster.Create(r.Path, cluster.New([]cluster.Site{{Name: "a", Addresses: []string{"127.0.0.1:7400"}}})))
		r.copyFile(0)
		test(r)
		if r.closed != r.opened {
			t.Errorf("%d links were opened and %d closed", r.opened, r.closed)
		}
	})
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) keys() []cluster.Key {
	config, err := cluster.Load(r.Path)
	r.must(err)
	return config.Keys
}

// copyFile gives the services the key file, which they notice after a delay.
func (r *rig) copyFile(delay time.Duration) {
	r.before = r.copied
	r.copied = r.keys()
	r.noticeAt = time.Now().Add(delay)
}

func (r *rig) check(passes func(held []cluster.Key) bool) error {
	held := r.copied
	if time.Now().Before(r.noticeAt) {
		held = r.before
	}
	if r.failure == nil && !passes(held) {
		return admin.ErrRefused
	}
	return r.failure
}

func (r *rig) CheckKeyAccepted(_ context.Context, key cluster.Key) error {
	return r.check(func(held []cluster.Key) bool { return slices.Contains(held, key) })
}

func (r *rig) CheckKeySeals(_ context.Context, key cluster.Key) error {
	return r.check(func(held []cluster.Key) bool { return held[0] == key })
}

func (r *rig) Close() error {
	r.closed++
	return nil
}

// refuses expects a step to fail and to leave the key file as it was.
func (r *rig) refuses(step func(context.Context) error, want error) {
	r.t.Helper()
	before := r.keys()
	if err := step(r.t.Context()); !errors.Is(err, want) {
		r.t.Errorf("got %v, want %v", err, want)
	}
	r.expectKeys(before...)
}

func (r *rig) expectKeys(want ...cluster.Key) {
	r.t.Helper()
	if got := r.keys(); !slices.Equal(got, want) {
		r.t.Fatalf("the key file has %d keys, and they are not the %d expected, in order", len(got), len(want))
	}
}

func TestEachStepWaitsForTheLastToReachTheServices(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.Add())
		old, fresh := r.copied[0], r.keys()[1]
		r.expectKeys(old, fresh)

		r.refuses(r.Promote, admin.ErrRefused)
		r.copyFile(0)
		r.must(r.Promote(r.t.Context()))
		r.expectKeys(fresh, old)

		r.refuses(r.Retire, admin.ErrRefused)
		r.copyFile(0)
		r.must(r.Retire(r.t.Context()))
		r.expectKeys(fresh)
	})
}

func TestServicesGetABoundedTimeToNoticeTheFile(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.Add())
		r.copyFile(reloadGrace)
		r.must(r.Promote(r.t.Context()))
		r.copyFile(reloadGrace + 2*recheckEvery)
		r.refuses(r.Retire, admin.ErrRefused)
	})
}

func TestOneRotationAtATime(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.Add())
		if err := r.Add(); err == nil || len(r.keys()) != 2 {
			r.t.Errorf("a second Add gave %v and left %d keys", err, len(r.keys()))
		}
	})
}

func TestOneKeyNeedsNoServices(t *testing.T) {
	withRig(t, func(r *rig) {
		r.refuses(r.Promote, ErrNothingToPromote)
		r.must(r.Retire(r.t.Context()))
		r.expectKeys(r.copied...)
		if r.opened > 0 {
			r.t.Error("the services were asked")
		}
	})
}

func TestForceAsksNobody(t *testing.T) {
	withRig(t, func(r *rig) {
		r.Force = true
		r.refuses(r.Promote, ErrNothingToPromote)
		r.must(r.Add())
		r.must(r.Add())
		newest := r.keys()[2]
		r.must(r.Promote(r.t.Context()))
		r.must(r.Retire(r.t.Context()))
		r.expectKeys(newest)
		if r.opened > 0 {
			r.t.Error("the services were asked")
		}
	})
}

func TestFailureToAskChangesNothing(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(r.Add())
		r.copyFile(0)
		r.failure = errors.New("no socket")
		start := time.Now()
		r.refuses(r.Promote, r.failure)
		if waited := time.Since(start); waited > 0 {
			r.t.Errorf("it waited %v on an error that is no refusal", waited)
		}
		r.Connect = func() (Services, error) { return nil, r.failure }
		r.refuses(r.Retire, r.failure)
	})
}
