package txclient

import (
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Errors are told apart with [errors.Is], by what the caller does next.
var (
	// ErrConflict means that the transaction was aborted and can never commit.
	// Run it again.
	ErrConflict = errors.New("transaction aborted")

	// ErrUnknownOutcome means that the transaction may have committed, or may
	// yet. Do not run it again before [Client.Outcome] has settled it. The
	// error is an [*UnknownOutcomeError], which has the id.
	ErrUnknownOutcome = errors.New("outcome unknown")

	// ErrUnavailable means that too few sites answered in time. Nothing was
	// committed; try again later.
	ErrUnavailable = errors.New("cluster unavailable")

	// ErrTooOld means that the transaction began before the history that the
	// group still keeps. Begin a new one, unless the error is also an
	// ErrUnknownOutcome: then the log no longer tells whether it committed.
	ErrTooOld = errors.New("too old")

	// ErrTooLarge means that a name, key, value or transaction is over its
	// limit. Nothing was sent.
	ErrTooLarge = txlog.ErrTooLarge

	// ErrNotFound means that the attribute or row does not exist. The
	// transaction goes on, and conflicts with any that creates it.
	ErrNotFound = errors.New("not found")

	// ErrInvalid means that the call was wrong: an empty group name, a malformed
	// id, a write in a View, the use of a transaction that has ended, or of a feature
	// that needs "paxoscp upgrade" first.
	ErrInvalid = errors.New("invalid call")

	// ErrRefused means that an increment would pass its bound, or met a value that is
	// not 8 bytes long. The whole transaction is aborted, and Update does not rerun it.
	ErrRefused = errors.New("increment refused")

	// ErrReplaced means that a new cluster has taken the place of the client's, as
	// after a restore from a backup. Close the client and open another. It comes
	// with one of the errors above, which says what became of the transaction.
	ErrReplaced = peers.ErrReplaced
)

var errManaged = fmt.Errorf("%w: Update and View commit for themselves, and a transaction across groups as a whole", ErrInvalid)

// UnknownOutcomeError is the [ErrUnknownOutcome] of one transaction.
type UnknownOutcomeError struct {
	// ID is what [Client.Outcome] takes.
	ID ID
	// Cause says why the client stopped trying.
	Cause error
	// Group is the one that ID is of. Of several, any settles them all.
	Group string
}

func (e *UnknownOutcomeError) Error() string {
	return fmt.Sprintf("%v for transaction %s: %v", ErrUnknownOutcome, e.ID, e.Cause)
}

// Unwrap returns [ErrUnknownOutcome] and the cause.
func (e *UnknownOutcomeError) Unwrap() []error { return []error{ErrUnknownOutcome, e.Cause} }

// classify names the kind of a failure that left nothing in doubt.
func classify(err error) error {
	switch code := wire.CodeOf(err); {
	case code == wire.TooOld:
		return fmt.Errorf("%w: %w", ErrTooOld, err)
	case code == wire.Invalid, errors.Is(err, ErrReplaced):
		return fmt.Errorf("%w: %w", ErrInvalid, err)
	}
	return fmt.Errorf("%w: %w", ErrUnavailable, err)
}

// aborted returns the error for a verdict, or nil if it is a commit.
func aborted(v txlog.Verdict) error {
	switch v.Fate {
	case txlog.Committed:
		return nil
	case txlog.Fenced:
		if v.Refusal != nil {
			return refused(v.Refusal)
		}
		return fmt.Errorf("%w: it was fenced at position %d", ErrConflict, v.Position)
	case txlog.Expired:
		return fmt.Errorf("%w: the history it read was given up at position %d", ErrTooOld, v.Position)
	}
	return fmt.Errorf("%w: position %d changed what it read", ErrConflict, v.Position)
}
