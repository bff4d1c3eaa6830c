package txclient

import (
	"cmp"
	"errors"
	"fmt"
)

// faults records a transaction's calls that failed. The rest must not commit without them.
type faults struct {
	// refused is the first read or write that was refused, and failed the last read that
	// got no result.
	refused error
	failed  error
}

// readError marks the error of a read, so that Update can tell whether its
// function passed that on.
type readError struct{ error }

func (e readError) Unwrap() error { return e.error }

// refuse records that a call was refused, and returns its error.
func (f *faults) refuse(err error) error {
	f.refused = cmp.Or(f.refused, err)
	return err
}

// fail records that a read got no result, and returns its error.
func (f *faults) fail(err error) error {
	f.failed = readError{err}
	return f.failed
}

// commitObstacle returns the reason why the transaction cannot commit, if there is one.
func (f *faults) commitObstacle() error { return cmp.Or(f.failed, f.refused) }

// finalError returns what comes of a function that returned err, given the calls
// that failed within it.
func (f *faults) finalError(err error) error {
	passed, passedOn := errors.AsType[readError](err)
	switch {
	case err == nil:
		return f.commitObstacle()
	case passedOn && (f.failed == nil || !errors.Is(passed, ErrTooLarge)):
		return err
	case f.failed != nil:
		// An error such as "no such account" may rest on the missing answer, so
		// the caller must not match it.
		return fmt.Errorf("%w; the function then returned: %s", f.failed, err.Error())
	}
	if _, read := errors.AsType[readError](f.refused); read {
		return fmt.Errorf("%w; the function then returned: %w", f.refused, err)
	}
	return err
}
