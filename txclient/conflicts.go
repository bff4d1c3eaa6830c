package txclient

import (
	"errors"
	"fmt"
	"time"
)

// conflicts records the conflicts of one call of Update. If the call runs out of
// time they are the reason, whatever its last attempt was doing just then.
type conflicts struct {
	count int
	last  error
	// longest is the time that the slowest of those attempts took.
	longest time.Duration
}

func (l *conflicts) add(conflict error, took time.Duration) {
	l.count++
	l.last = conflict
	l.longest = max(l.longest, took)
}

func (l *conflicts) String() string {
	if l.count == 1 {
		return "1 conflict"
	}
	return fmt.Sprintf("%d conflicts", l.count)
}

// giveUp returns the [ErrConflict] of a call that gave up after so many attempts.
func (l *conflicts) giveUp(attempts int, ended error) error {
	return fmt.Errorf("%w; gave up after %d attempts and %v, so read less or allow more time: %w", l.last, attempts, l, ended)
}

// mention adds the conflicts to an error as text alone. An unknown outcome must
// never match ErrConflict, which says to run the transaction again.
func (l *conflicts) mention(err error) error {
	if unknown, ok := err.(*UnknownOutcomeError); ok { //nolint:errorlint // callers may assert the type, so it stays outermost
		return &UnknownOutcomeError{unknown.ID, l.mention(unknown.Cause), unknown.Group}
	}
	return fmt.Errorf("%w; earlier attempts ended in %v (%s)", err, l, l.last.Error())
}

// explain returns the error of a call whose last attempt failed with err because
// the context ended. stalled says that the attempt had waited unusually long.
func (l *conflicts) explain(err, ended error, attempts int, stalled bool) error {
	switch {
	case errors.Is(err, ErrUnknownOutcome), errors.Is(err, ErrUnavailable) && stalled:
		return l.mention(err)
	case errors.Is(err, ErrUnavailable):
		return l.giveUp(attempts, ended)
	}
	return l.giveUp(attempts, err)
}
