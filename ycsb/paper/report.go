package paper

import (
	"math"
	"slices"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb"
)

// Report is the outcome of a set of experiments.
type Report struct {
	Settings Settings `json:"settings"`
	Claims   []Claim  `json:"claims"`
	Figures  []Figure `json:"figures"`
	Trials   []Trial  `json:"trials"`
}

// Settings says how the trials came about.
type Settings struct {
	// Profile is empty, as are the fields about the stores, the seed and the
	// machine, if the trials ran elsewhere.
	Profile     Profile `json:"profile,omitempty"`
	Store       string  `json:"store,omitempty"`
	StoreTimeMS float64 `json:"store_time_ms"`
	// MeasuredMS is the mean time that a slowed store operation really took.
	MeasuredMS    float64 `json:"store_time_measured_ms"`
	WarmUpSeconds float64 `json:"warm_up_seconds"`
	Transactions  int     `json:"transactions"`
	Repeats       int     `json:"repeats"`
	Seed          uint64  `json:"seed"`
	Machine       string  `json:"machine,omitempty"`
	Seconds       float64 `json:"seconds"`
	// Caveat, if set, says why the numbers cannot be compared with the paper's.
	Caveat string `json:"not_comparable,omitempty"`
}

// Figure is the data of one of the paper's figures.
type Figure struct {
	Number  int      `json:"number"`
	Title   string   `json:"title"`
	XLabel  string   `json:"x_label"`
	Columns []Column `json:"columns"`
}

// Column is one place on a figure's horizontal axis.
type Column struct {
	Label  string   `json:"label"`
	Series []Series `json:"series"`
}

// Series is one protocol's trials in a column. Counts are means of a trial, and
// times are means of a committed transaction.
type Series struct {
	Protocol     txclient.Protocol `json:"protocol"`
	Trials       int               `json:"trials"`
	Commits      float64           `json:"commits"`
	Fewest       int64             `json:"commits_min"`
	Most         int64             `json:"commits_max"`
	Aborts       float64           `json:"aborts"`
	Failed       float64           `json:"unknown_or_errors"`
	Combinations float64           `json:"combinations"`
	// MeanMS runs from begin to commit, and CommitMS from the last operation.
	MeanMS   float64 `json:"mean_ms"`
	CommitMS float64 `json:"commit_ms"`
	// Rounds is indexed by the number of promotions.
	Rounds []Round `json:"rounds"`
}

// Round is the commits after one number of promotions.
type Round struct {
	Commits float64 `json:"commits"`
	MeanMS  float64 `json:"mean_ms"`
}

func newReport(s Settings, layouts []layout, trials []Trial) *Report {
	r := &Report{Settings: s, Trials: trials}
	for _, l := range layouts {
		if f := l.figure(trials); len(f.Columns) > 0 {
			r.Figures = append(r.Figures, f)
		}
	}
	r.Claims = r.claims()
	return r
}

func (l layout) figure(trials []Trial) Figure {
	var labels []string
	results := map[string][]*ycsb.Result{}
	for _, p := range l.points {
		for _, t := range trials {
			if t.Point != p {
				continue
			}
			label := l.column(t)
			results[label] = append(results[label], t.Result)
			if len(results[label]) == 1 {
				labels = append(labels, label)
			}
		}
	}
	f := Figure{Number: l.number, Title: l.title, XLabel: l.xLabel}
	for _, label := range labels {
		column := Column{Label: label}
		for _, protocol := range protocols {
			own := slices.DeleteFunc(slices.Clone(results[label]), func(r *ycsb.Result) bool { return r.Protocol != protocol })
			if len(own) > 0 {
				column.Series = append(column.Series, summarise(own))
			}
		}
		f.Columns = append(f.Columns, column)
	}
	return f
}

func summarise(results []*ycsb.Result) Series {
	s := Series{Protocol: results[0].Protocol, Trials: len(results), Fewest: math.MaxInt64}
	var timed float64
	for _, r := range results {
		s.Commits = s.Commits + float64(r.Commits)
		s.Aborts = s.Aborts + float64(r.Aborts)
		s.Fewest = min(s.Fewest, r.Commits)
		s.Most = max(s.Most, r.Commits)
		s.Failed = s.Failed + float64(r.Unknown+r.Errors)
		s.Combinations = s.Combinations + float64(r.Combinations)
		weight := float64(r.ServiceMS.Count)
		timed = timed + weight
		s.MeanMS = s.MeanMS + weight*r.ServiceMS.Mean
		s.CommitMS = s.CommitMS + weight*r.CommitMS.Mean
		for i, round := range r.Rounds {
			if i == len(s.Rounds) {
				s.Rounds = append(s.Rounds, Round{})
			}
			s.Rounds[i].Commits += float64(round.Commits)
			s.Rounds[i].MeanMS += float64(round.Commits) * round.MeanMS
		}
	}
	mean := func(sum, n float64) float64 { return math.Round(sum/max(n, 1)*100) / 100 }
	n := float64(len(results))
	s.Commits = mean(s.Commits, n)
	s.Aborts = mean(s.Aborts, n)
	s.Failed = mean(s.Failed, n)
	s.Combinations = mean(s.Combinations, n)
	s.MeanMS = mean(s.MeanMS, timed)
	s.CommitMS = mean(s.CommitMS, timed)
	for i, round := range s.Rounds {
		s.Rounds[i] = Round{mean(round.Commits, n), mean(round.MeanMS, round.Commits)}
	}
	return s
}

func (c Column) series(protocol txclient.Protocol) (Series, bool) {
	i := slices.IndexFunc(c.Series, func(s Series) bool { return s.Protocol == protocol })
	if i < 0 {
		return Series{}, false
	}
	return c.Series[i], true
}
