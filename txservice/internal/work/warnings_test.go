package work

import (
	"fmt"
	"slices"
	"testing"
	"time"

	logtest "github.com/sirupsen/logrus/hooks/test"
)

func TestWarningsAreCountedNotRepeated(t *testing.T) {
	inScope(t, func(t *testing.T, s *Scope, lines *logtest.Hook) {
		for range 25 {
			s.Warn(s.Logger(), "it fails")
			time.Sleep(warningTimeouts * timeout / 10)
		}
		s.Warn(s.Logger(), "another fails")
		s.Stop(nil)
		s.Warn(s.Logger(), "all fails, now that the service stops")

		var got []string
		for _, line := range lines.AllEntries() {
			got = append(got, fmt.Sprint(line.Message, " ", line.Data))
		}
		want := []string{"it fails map[]", "it fails map[repeats:9]", "it fails map[repeats:9]", "another fails map[]"}
		if !slices.Equal(got, want) {
			t.Errorf("the log has %q, want %q", got, want)
		}
	})
}
