package txservice

import (
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

// complaintTimeouts is the least time between two warnings of one kind.
const complaintTimeouts = 5

// complaints keeps a fault that every group meets, again and again, from
// flooding the log. The kinds are the few constant messages of this package.
type complaints struct {
	mu    sync.Mutex
	kinds map[string]*complaint
}

type complaint struct {
	at      time.Time
	skipped int
}

// due reports whether to log a message now, and how many like it were left out.
func (c *complaints) due(message string, gap time.Duration) (skipped int, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := c.kinds[message]
	if last != nil && time.Since(last.at) < gap {
		last.skipped++
		return 0, false
	}
	if last != nil {
		skipped = last.skipped
	}
	if c.kinds == nil {
		c.kinds = map[string]*complaint{}
	}
	c.kinds[message] = &complaint{at: time.Now()}
	return skipped, true
}

// complain warns of trouble that the service will try to get past by itself.
func (s *Service) complain(log logrus.FieldLogger, message string) {
	if s.life.Err() != nil {
		return
	}
	switch skipped, ok := s.complaints.due(message, complaintTimeouts*s.timeout); {
	case !ok:
		log.Debug(message)
	case skipped > 0:
		log.WithField("repeats", skipped).Warn(message)
	default:
		log.Warn(message)
	}
}

func (g *group) logger() logrus.FieldLogger { return g.svc.log.WithField("group", quoted(g.name)) }
