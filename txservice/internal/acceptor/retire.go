package acceptor

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/txservice/store"
)

// Working reports whether the acceptor's writer runs.
func (a *Acceptor) Working() bool { return a.writer.Working() }

// Revision returns that of the state which was last stored or read.
func (a *Acceptor) Revision() store.Revision { return store.Revision(a.published.Load()) }

// CheckReached raises the alarm if an acceptor that has just opened finds its record
// older than an earlier one left it. It comes before [Acceptor.Follow].
func (a *Acceptor) CheckReached(ctx context.Context, known store.Revision) error {
	if a.revision >= known {
		return nil
	}
	if _, err := a.options.Alarm.LoadSince(ctx, a.options.Store, a.key(), known); err != nil {
		return err
	}
	return errors.New("the store gave an old record of the votes, and then the right one")
}
