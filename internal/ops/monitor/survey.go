package monitor

import (
	"cmp"
	"context"
	"sync/atomic"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
)

const (
	// surveyRest is the least time between two surveys, however many people look.
	surveyRest = time.Second
	// surveyTimeouts bounds a survey, since a service whose store hangs shows signs of
	// life for ever.
	surveyTimeouts = 5
)

// survey asks the cluster's services how they are, when somebody wants to know.
type survey struct {
	config atomic.Pointer[cluster.Config]
	wanted chan struct{}
	latest atomic.Pointer[finding]
}

// finding is the result of one survey.
type finding struct {
	*admin.Status
	at time.Time
	// replaced is closed once there is a newer one.
	replaced chan struct{}
}

func (s *survey) init(config cluster.Config) {
	s.config.Store(&config)
	s.wanted = make(chan struct{}, 1)
	s.latest.Store(&finding{Status: &admin.Status{}, replaced: make(chan struct{})})
}

// look starts a survey, and returns the last one if it is younger than maxAge.
// Otherwise it waits for the next, but no longer than patience.
func (s *survey) look(ctx context.Context, maxAge, patience time.Duration) *finding {
	last := s.latest.Load()
	select {
	case s.wanted <- struct{}{}:
	default:
	}
	if time.Since(last.at) > maxAge {
		select {
		case <-last.replaced:
		case <-time.After(patience):
		case <-ctx.Done():
		}
	}
	return s.latest.Load()
}

func (s *survey) run(ctx context.Context, home func() string, log logrus.FieldLogger) {
	var link *admin.Admin
	var linked *cluster.Config
	unlink := func() {
		if link != nil {
			_ = link.Close() // nothing is in progress
		}
	}
	defer unlink()
	for {
		select {
		case <-s.wanted:
		case <-ctx.Done():
			return
		}
		if config := s.config.Load(); config != linked {
			site := home()
			if _, err := config.Site(site); err != nil {
				site = "" // it was removed from the file
			}
			if next, err := admin.Open(ctx, *config, site, log); err != nil {
				log.WithError(err).Warn("the monitor cannot reach the cluster")
			} else {
				unlink()
				link, linked = next, config
			}
		}
		rest := surveyRest
		if link != nil {
			// If time runs out, those that have not answered show as not voting.
			bounded, cancel := context.WithTimeout(ctx, surveyTimeouts*cmp.Or(linked.Timeout, cluster.DefaultTimeout))
			status, _ := link.Status(bounded)
			cancel()
			if ctx.Err() != nil {
				return
			}
			close(s.latest.Swap(&finding{Status: status, at: time.Now(), replaced: make(chan struct{})}).replaced)
			// Listing the groups costs every service work.
			rest = max(rest, time.Duration(len(status.Groups))*surveyRest/4000)
		}
		_ = peers.Sleep(ctx, rest) // the loop ends with the context
	}
}

// led counts the groups, the system group aside, and those that each site leads.
func (f *finding) led() (groups int, bySite map[string]int) {
	bySite = map[string]int{}
	for _, group := range f.userGroups() {
		bySite[group.Leader]++
	}
	return len(f.userGroups()), bySite
}

func (f *finding) userGroups() []admin.GroupStatus { return f.Groups[min(1, len(f.Groups)):] }
