package work

import (
	"context"
	"errors"
	"testing"
)

func TestFuturesResultWinsOverAnEndedContext(t *testing.T) {
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	f := NewFuture()
	if err := f.Wait(ended); f.Finished() || !errors.Is(err, context.Canceled) {
		t.Fatalf("with no result, Wait returned %v", err)
	}
	f.Finish(errFault)
	for range 100 { // A select would pick either.
		if err := f.Wait(ended); !errors.Is(err, errFault) {
			t.Fatalf("with a result, Wait returned %v", err)
		}
	}
}
