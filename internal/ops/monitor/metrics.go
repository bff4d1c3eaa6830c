package monitor

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice"
)

// scrapePatience is half of Prometheus's default timeout.
const scrapePatience = 5 * time.Second

// The only labels are names of sites, so there are few series whatever the data.
func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("paxoscp_"+name, help, labels, nil)
}

var (
	votingDesc    = describe("voting", "1 if the site votes, 0 if it is forming the cluster, is no member or needs a rebuild.", "site")
	roundTripDesc = describe("round_trip_seconds", "Smoothed round trip to another site.", "site", "peer")
	peerUpDesc    = describe("peer_up", "1 if another site answers this one.", "site", "peer")
	lagDesc       = describe("lag_positions", "Positions, over all groups, that are decided somewhere and not applied here.", "site")
	ledDesc       = describe("groups_led", "Groups whose latest leader is at the site.", "site")
	groupsDesc    = describe("groups", "Groups in the cluster.")
	openDesc      = describe("groups_open", "Groups that the service has in memory, the cluster's own included.", "site")
	sitesDesc     = describe("sites", "Sites that are members of the cluster.")
	votersDesc    = describe("sites_voting", "Members that answer and vote.")
	epochDesc     = describe("epoch", "Number of the cluster's membership; it rises with each change of sites.")
	levelDesc     = describe("level", "The cluster's level, which paxoscp upgrade raises.")
	supportsDesc  = describe("level_supported", "The newest level that this service supports.", "site")
)

func counters(s txservice.Stats) []counter {
	return []counter{
		{"commits", "Transactions seen committed, at any site.", s.Commits},
		{"aborts", "Aborted transactions of this service's clients.", s.Aborts},
		{"entries", "Log entries seen decided.", s.Entries},
		{"reads", "Pages read.", s.Reads},
		{"acceptor_writes", "Synced writes of promises and votes.", s.Swaps},
		{"terms", "Times that this service took the lead of a group.", s.Terms},
		{"snapshots", "Snapshots installed.", s.Snapshots},
		{"collected_versions", "Old versions removed.", s.Collected},
		{"datagrams_sent", "Datagrams sent.", s.Sent},
		{"datagrams_received", "Datagrams received.", s.Received},
		{"datagrams_dropped", "Datagrams dropped as unsealed, malformed, replayed or misdirected.", s.Dropped},
		{"resends", "Messages and chunks sent again.", s.Resent},
		{"overloads", "Requests refused for lack of room.", s.Overloads},
	}
}

type counter struct {
	name, help string
	value      uint64
}

func (m *Monitor) metricsHandler() http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(
		collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}), serviceCollector{m},
	)
	handler := promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		m.survey.look(r.Context(), surveyRest, scrapePatience)
		handler.ServeHTTP(w, r)
	})
}

type serviceCollector struct{ *Monitor }

// Describe names no metric, since which there are depends on what runs.
func (serviceCollector) Describe(chan<- *prometheus.Desc) {}

func (c serviceCollector) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value float64, labels ...string) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
	}
	found := c.survey.latest.Load()
	groups, led := found.led()
	if !found.at.IsZero() {
		gauge(groupsDesc, float64(groups))
		gauge(sitesDesc, float64(len(found.Members.Members)))
		gauge(votersDesc, float64(found.Voting()))
		gauge(epochDesc, float64(found.Members.Epoch))
		gauge(levelDesc, float64(found.Level.Reached()))
	}
	for _, service := range c.running() {
		site, stats := service.Site(), service.Stats()
		gauge(openDesc, float64(stats.OpenGroups), site)
		for _, n := range counters(stats) {
			out <- prometheus.MustNewConstMetric(describe(n.name+"_total", n.help, "site"), prometheus.CounterValue, float64(n.value), site)
		}
		if reply, err := ask(context.Background(), service, &wire.Request{Hello: &wire.Hello{}}); err == nil {
			gauge(votingDesc, oneIf(reply.Site.Problem == ""), site)
			gauge(supportsDesc, float64(reply.Site.Supports), site)
			for _, peer := range reply.Site.Peers {
				gauge(peerUpDesc, oneIf(reaches(peer)), site, peer.Site)
				if reaches(peer) {
					gauge(roundTripDesc, peer.RTT.Seconds(), site, peer.Site)
				}
			}
		}
		if lag, known := found.lag(site); known {
			gauge(lagDesc, float64(lag), site)
			gauge(ledDesc, float64(led[site]), site)
		}
	}
}

func reaches(peer wire.Peer) bool { return !peer.Lost && peer.RTT > 0 }

// lag returns that of the site's slowest service that answered.
func (f *finding) lag(site string) (lag uint64, known bool) {
	for _, service := range f.Services {
		if service.Site == site && service.Info != nil {
			lag, known = max(lag, service.Lag), true
		}
	}
	return lag, known
}

func oneIf(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}
