package upgrade

import (
	"context"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestABackupAtLevel1IsOfOneMomentUnlessSeveralGroupsAreBusy(t *testing.T) {
	t.Parallel()
	play(t, 1, func(s *script) {
		s.rollForward()
		ctx, stop := context.WithCancel(s.Context())
		var writers sync.WaitGroup
		defer writers.Wait()
		defer stop()
		client := s.ClientOn("writer", "a")
		var warnings strings.Builder
		link, err := bulk.Open(s.On("operator"), bulk.Options{
			Cluster: s.Config, Logger: &logrus.Logger{Out: &warnings, Formatter: &logrus.TextFormatter{}, Level: logrus.WarnLevel},
		})
		s.Must(err)
		defer link.Close()

		for i, busy := range []txlog.Group{"first", "second"} {
			put := func(tx *txclient.Tx) error { return tx.Put("k", "a", nil) }
			for range 3 {
				writers.Go(func() {
					for client.Update(ctx, string(busy), put) == nil {
					}
				})
				time.Sleep(delay)
			}
			last, err := client.Transact(ctx, string(busy), put)
			s.Must(err)
			moment, err := link.Moment(ctx, nil)
			s.Must(err)
			groups, err := moment.Existing()
			s.Must(err)
			moment.Close()
			if len(groups) != i+2 {
				t.Fatalf("with %d busy groups, the moment has %d", i+1, len(groups))
			}
			for _, g := range groups {
				if g.Name == busy && g.Position() < txlog.Position(last.Position) {
					t.Errorf("group %s is at %d, before a commit at %d", busy, g.Position(), last.Position)
				}
			}
			if warned := strings.Contains(warnings.String(), "a moment of its own"); warned != (i > 0) {
				t.Errorf("with %d busy groups, the warnings are %q", i+1, &warnings)
			}
			if chain := s.ask("a0", wire.Request{Group: busy, Begin: &wire.Begin{Confirm: true}}).Chain; chain.Ledger != (txlog.Balance{}) {
				t.Errorf("the ledger was used: %+v", chain.Ledger)
			}
		}
	})
}
