package peers_test

import (
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/scripted"
)

const (
	near = 20 * time.Millisecond
	far  = 90 * time.Millisecond
)

// measure calls a site until its round trip is known.
func measure(s *scripted.Sites, site string, roundTrip time.Duration) {
	s.SetRoundTrip(site, roundTrip)
	for range 20 {
		_, _ = s.Peers.Call(s.T.Context(), scripted.Service(site), progress) // a refusal takes as long
	}
}

func lose(s *scripted.Sites, site string) {
	s.Net.Cut("a", site)
	_, _ = s.Peers.Call(s.T.Context(), scripted.Service(site), progress) // it runs out of time
}

func expectAbout(s *scripted.Sites, what string, got, want time.Duration) {
	s.T.Helper()
	if (got - want).Abs() > want/10 {
		s.T.Errorf("%s is %v, want %v", what, got, want)
	}
}

func TestMajorityIsAsFarAsItsLastSiteThatIsUp(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		members := scripted.Members()
		expectAbout(s, "a majority that was never measured", s.Peers.ToMajority(members), scripted.Timeout)
		measure(s, "b", near)
		measure(s, "c", far)
		expectAbout(s, "the majority", s.Peers.ToMajority(members), near)
		lose(s, "b")
		expectAbout(s, "the majority without the near site", s.Peers.ToMajority(members), far)
		members.Members = members.Members[:1]
		expectAbout(s, "a majority of one", s.Peers.ToMajority(members), 0)
	})
}

func TestFarthestLeavesOutASiteThatIsDown(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		measure(s, "b", near)
		measure(s, "c", far)
		expectAbout(s, "the farthest site", s.Peers.Farthest(allSites), far)
		lose(s, "c")
		expectAbout(s, "the farthest site that is up", s.Peers.Farthest(allSites), near)
	})
}

func TestSiteThatCrawlsDoesNotStretchEveryWait(t *testing.T) {
	scripted.Run(t, func(s *scripted.Sites) {
		measure(s, "b", far)
		measure(s, "c", scripted.Timeout/2)
		if b, c := s.Peers.Distance("b"), s.Peers.Distance("c"); s.Peers.Crawls(b) || !s.Peers.Crawls(c) {
			s.T.Errorf("of %v and %v, only the second should crawl", b, c)
		}
		expectAbout(s, "the farthest site", s.Peers.Farthest(allSites), scripted.Timeout/4)
	})
}
