package work

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
	logtest "github.com/sirupsen/logrus/hooks/test"
)

const timeout = 2 * time.Second

var errFault = errors.New("a fault")

// inScope runs a script in virtual time.
func inScope(t *testing.T, script func(*testing.T, *Scope, *logtest.Hook)) {
	synctest.Test(t, func(t *testing.T) {
		log, lines := logtest.NewNullLogger()
		s := NewScope(t.Context(), timeout, log)
		defer s.Wait()
		defer s.Stop(nil)
		script(t, s, lines)
	})
}

func TestScopeEndsOnlyByItsFirstStop(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	s := NewScope(ctx, timeout, logrus.New())
	cancel()
	if s.Stopped() {
		t.Fatal("the scope ended with the context that it was made under")
	}
	deadline := s.BackgroundDeadline()
	s.Stop(errFault)
	s.Stop(errors.New("a later fault"))
	if cause := context.Cause(s.Life()); !s.Stopped() || !errors.Is(cause, errFault) || deadline.Err() == nil {
		t.Errorf("the scope ended with %v, and its deadline with %v", cause, deadline.Err())
	}
}

func TestNoGoroutineOutlastsWait(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, _ *logtest.Hook) {
		start := time.Now()
		s.Go(func() {
			time.Sleep(time.Minute)
			s.Go(func() { t.Error("a goroutine started after Wait had begun") })
		})
		s.Wait()
		if waited := time.Since(start); waited != time.Minute {
			t.Errorf("Wait returned after %v", waited)
		}
	})
}

func TestSharedDeadlineGivesEachCallerItsFullTime(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, _ *logtest.Hook) {
		for limit, next := range map[time.Duration]func() context.Context{
			timeout: s.ShortDeadline, LongTimeouts * timeout: s.LongDeadline, BackgroundTimeouts * timeout: s.BackgroundDeadline,
		} {
			distinct := map[context.Context]bool{}
			for range 100 {
				ctx := next()
				distinct[ctx] = true
				if end, _ := ctx.Deadline(); time.Until(end) < limit || time.Until(end) > limit+limit/32 {
					t.Fatalf("a deadline of %v leaves %v", limit, time.Until(end))
				}
				time.Sleep(limit / 300)
			}
			if len(distinct) != 10 {
				t.Errorf("100 callers within a third of %v got %d contexts", limit, len(distinct))
			}
		}
	})
}

func TestRetryEndsOnlyWithSuccessOrTheScope(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, _ *logtest.Hook) {
		mended := time.Now().Add(time.Minute)
		succeeded := s.Retry("writing", func() error {
			if time.Now().Before(mended) {
				return errFault
			}
			return nil
		})
		if late := time.Since(mended); !succeeded || late < 0 || late > timeout/2 {
			t.Errorf("Retry returned %t, %v after the fault ended", succeeded, late)
		}
		time.AfterFunc(time.Minute, func() { s.Stop(nil) })
		if s.Retry("writing", func() error { return errFault }) {
			t.Error("work that never succeeded counts as done")
		}
	})
}

func TestGroupsNameIsLoggedAsText(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, lines *logtest.Hook) {
		s.GroupLogger("a\n\x1b[2J").Info("opened")
		if got := lines.LastEntry().Data["group"]; got != `a\n\x1b[2J` {
			t.Errorf("the group is logged as %q", got)
		}
	})
}
