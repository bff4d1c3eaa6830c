package paper

import (
	"fmt"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/plot"
)

var (
	protocolColors = map[txclient.Protocol]string{txclient.Paxos: "#e69f00", txclient.Leader: "#2e9e6f"}
	// roundColors are Paxos-CP's. The last is for all later rounds too.
	roundColors = []string{"#1d4f91", "#3f83cf", "#84b6ea", "#b9d6f5"}
	roundNames  = []string{"no promotion", "one promotion", "two promotions", "three or more promotions"}

	legend = []plot.Key{
		{Label: "paxos", Color: protocolColors[txclient.Paxos]},
		{Label: "leader", Color: protocolColors[txclient.Leader]},
		{Label: "paxos-cp, no promotion", Color: roundColors[0]},
		{Label: "one", Color: roundColors[1]},
		{Label: "two", Color: roundColors[2]},
		{Label: "three or more", Color: roundColors[3]},
	}
)

func color(protocol txclient.Protocol, round int) string {
	if protocol == txclient.PaxosCP {
		return roundColors[round]
	}
	return protocolColors[protocol]
}

// foldRounds merges the late rounds, whose few transactions would set the scale.
func foldRounds(rounds []Round) []Round {
	last := len(roundColors) - 1
	if len(rounds) <= last {
		return rounds
	}
	var late Round
	for _, round := range rounds[last:] {
		late.Commits = late.Commits + round.Commits
		late.MeanMS = late.MeanMS + round.Commits*round.MeanMS
	}
	if late.Commits > 0 {
		late.MeanMS /= late.Commits
	}
	return append(rounds[:last:last], late)
}

// chart draws a bar for each series. The legend explains marks if there are any.
func (f Figure) chart(what, yLabel, mark string, bar func(Column, Series) plot.Bar) plot.Chart {
	chart := plot.Chart{Title: fmt.Sprintf("Figure %d: %s", f.Number, what), XLabel: f.XLabel, YLabel: yLabel, Legend: legend}
	for _, c := range f.Columns {
		group := plot.Group{Label: c.Label}
		for _, s := range c.Series {
			b := bar(c, s)
			group.Bars = append(group.Bars, b)
			if b.Mark != nil {
				chart.Legend = append(legend[:len(legend):len(legend)], plot.Key{Label: mark})
			}
		}
		chart.Groups = append(chart.Groups, group)
	}
	return chart
}

func (r *Report) commitsChart(f Figure) string {
	chart := f.chart("commits by promotion round", fmt.Sprint("commits of ", r.Settings.Transactions), "the paper's text", func(c Column, s Series) (bar plot.Bar) {
		var sum float64
		for i, round := range foldRounds(s.Rounds) {
			sum += round.Commits
			bar.Blocks = append(bar.Blocks, plot.Block{Top: sum, Width: 1, Color: color(s.Protocol, i),
				Tip: fmt.Sprintf("%s, %s: %.1f commits", s.Protocol, roundNames[i], round.Commits)})
		}
		if s.Trials > 1 {
			bar.Spread = &plot.Span{Low: float64(s.Fewest), High: float64(s.Most)}
		}
		if span, ok := stated[place{f.Number, c.Label, s.Protocol}]; ok && r.Settings.Caveat == "" {
			bar.Mark = &span
		}
		return bar
	})
	chart.Top = float64(r.Settings.Transactions)
	return chart.SVG()
}

func (f Figure) latencyChart() string {
	return f.chart("latency by promotion round", "begin to commit, ms", "paxos-cp, all rounds", func(_ Column, s Series) (bar plot.Bar) {
		var widest float64
		rounds := foldRounds(s.Rounds)
		for _, round := range rounds {
			widest = max(widest, round.Commits)
		}
		for i, round := range rounds {
			if round.Commits > 0 {
				bar.Blocks = append(bar.Blocks, plot.Block{Top: round.MeanMS, Width: round.Commits / widest, Color: color(s.Protocol, i),
					Tip: fmt.Sprintf("%s, %s: %.0f ms, %.1f commits", s.Protocol, roundNames[i], round.MeanMS, round.Commits)})
			}
		}
		if s.Protocol == txclient.PaxosCP {
			bar.Mark = &plot.Span{Low: s.MeanMS, High: s.MeanMS}
		}
		return bar
	}).SVG()
}
