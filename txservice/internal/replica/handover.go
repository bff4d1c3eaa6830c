package replica

import (
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// The lead moves to a site that sent three quarters of the commits in two intervals
// running. An interval is long enough in both time and commits that a burst, or an
// even split, leaves the lead where it is.
const (
	minIntervalTime    = time.Second
	minIntervalCommits = 8
)

// maxSuccessorLag is how far behind a site may be and still take up an invitation.
const maxSuccessorLag = 4 * txlog.Window

// origins counts where a term's commits come from.
type origins struct {
	// The interval in progress began at since, and has seen total commits.
	since  time.Time
	counts map[string]int
	total  int
	// topSite sent most of the last interval's commits, and successor most of the
	// last two's. Either may be empty.
	topSite, successor string
}

// count records a commit from a site.
func (o *origins) count(site string, now time.Time) {
	if o.counts == nil {
		o.since = now
		o.counts = map[string]int{}
	}
	o.counts[site]++
	o.total++
	if o.total >= minIntervalCommits && now.Sub(o.since) >= minIntervalTime {
		o.endInterval()
	}
}

func (o *origins) endInterval() {
	var next origins
	for site, count := range o.counts {
		if 4*count >= 3*o.total {
			next.topSite = site
		}
	}
	if next.topSite == o.topSite {
		next.successor = o.topSite
	}
	*o = next
}

func (e Served) happen(r *Replica) {
	if t := r.term; t != nil {
		t.origins.count(e.Site, r.now)
		r.ready.Invite = e.Site == t.origins.successor && e.Site != r.config.Site
		if e.Site != r.config.Site {
			// That site's watchers must not hear of the commit later than its client does.
			r.sendNotice()
		}
	}
}

func (e Invitation) happen(r *Replica) {
	if r.hints.lead == e.From && r.log.tip.Position+maxSuccessorLag >= e.Position {
		r.startCampaign(unopposed)
	}
}
