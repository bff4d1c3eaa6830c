package work

import (
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

// warningTimeouts is the least time between two warnings of one kind.
const warningTimeouts = 5

// warnings keeps a fault that every group meets, again and again, from
// flooding the log. The kinds are the few constant messages of the service.
type warnings struct {
	mu    sync.Mutex
	kinds map[string]*warning
}

type warning struct {
	at      time.Time
	skipped int
}

// due reports whether to log a message now, and how many like it were left out.
func (w *warnings) due(message string, gap time.Duration) (skipped int, ok bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	last := w.kinds[message]
	if last != nil && time.Since(last.at) < gap {
		last.skipped++
		return 0, false
	}
	if last != nil {
		skipped = last.skipped
	}
	if w.kinds == nil {
		w.kinds = map[string]*warning{}
	}
	w.kinds[message] = &warning{at: time.Now()}
	return skipped, true
}

// Warn tells of trouble that the service will try to get past by itself. The
// message must be a constant, with the details in the logger's fields.
func (s *Scope) Warn(log logrus.FieldLogger, message string) {
	if s.Stopped() {
		return
	}
	switch skipped, ok := s.warnings.due(message, warningTimeouts*s.timeout); {
	case !ok:
		log.Debug(message)
	case skipped > 0:
		log.WithField("repeats", skipped).Warn(message)
	default:
		log.Warn(message)
	}
}
