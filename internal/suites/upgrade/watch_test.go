package upgrade

import (
	"errors"
	"testing"

	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

func TestWatchIsRefusedUntilTheUpgrade(t *testing.T) {
	play(t, 1, func(s *script) {
		const cause = `a watch needs level 2, and the cluster is at level 1: run "paxoscp upgrade"`
		s.rollForward()
		client := s.ClientOn("watcher", "a")
		first := func() (event txclient.Event, err error) {
			for event, err = range client.Watch(s.Context(), "g", "", "", txclient.WithProgress()) {
				break
			}
			return event, err
		}
		_, watchErr := first()
		_, cursorErr := client.Cursor(s.Context(), "g")
		for _, err := range []error{watchErr, cursorErr} {
			s.expectError(err, cause)
			if !errors.Is(err, txclient.ErrInvalid) {
				s.T.Errorf("got %v, want an invalid call", err)
			}
		}
		// The service does not rely on the client's check.
		_, err := s.call("a0", wire.Request{Group: "g", Watch: &wire.Watch{}})
		s.expectError(err, cause)

		s.Must(s.upgrade())
		if event, err := first(); err != nil || event.Cursor == "" {
			s.T.Errorf("after the upgrade got %+v, %v", event, err)
		}
	})
}
