package catchup

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/work"
)

const (
	// maxStrikes is how many failed or slow pages in a row make a service the last
	// resort. Until then its log is still better than another's snapshot.
	maxStrikes = 3
	// strikeTimeouts is how long strikes are remembered.
	strikeTimeouts = 15
)

var errSlowSource = errors.New("it is slow to send")

// sources remembers which services have lately failed to send pages of their log
// or data. One whose store is sick in part may well be the first to offer them.
type sources struct {
	peers *peers.Peers
	scope *work.Scope

	mu      sync.Mutex
	strikes map[peers.Service]strikes
}

type strikes struct {
	count int
	last  time.Time
}

func (s *sources) against(source peers.Service) strikes {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.strikes[source].last) > strikeTimeouts*s.scope.Timeout() {
		delete(s.strikes, source)
	}
	return s.strikes[source]
}

// strike returns the count so far.
func (s *sources) strike(source peers.Service) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.strikes == nil {
		s.strikes = map[peers.Service]strikes{}
	}
	s.strikes[source] = strikes{s.strikes[source].count + 1, time.Now()}
	return s.strikes[source].count
}

func (s *sources) clear(source peers.Service) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.strikes, source)
}

// fetchPage asks a source for a page. A reply may come with errSlowSource, which
// means to use it and then to look for a better source.
func (s *sources) fetchPage(source peers.Service, req *wire.Request) (*wire.Reply, error) {
	start := time.Now()
	reply, err := s.peers.Call(s.scope.Life(), source, req)
	switch {
	case err != nil && wire.CodeOf(err) == wire.TooOld:
	case err != nil:
		s.strike(source)
	case time.Since(start) <= s.scope.Timeout()/2:
		s.clear(source)
	case s.strike(source) <= maxStrikes:
		err = fmt.Errorf("site %s: %w", source.Site, errSlowSource)
	}
	return reply, err
}
