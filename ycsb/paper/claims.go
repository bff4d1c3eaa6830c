package paper

import (
	"fmt"
	"math"
	"strconv"

	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/ycsb/internal/plot"
)

// tolerance is how many commits of 500 a prediction may be off and still agree.
const tolerance = 25

// Claim is a number in the paper's text, beside ours.
type Claim struct {
	Figure  string `json:"figure"`
	What    string `json:"what"`
	Paper   string `json:"paper"`
	Ours    string `json:"ours"`
	Verdict string `json:"verdict"`
}

type place struct {
	figure   int
	column   string
	protocol txclient.Protocol
}

// stated holds the commit counts in the paper's text. Its figures are not at hand.
var stated = map[place]plot.Span{
	{4, "2", txclient.Paxos}:     {Low: 284, High: 284},
	{4, "3", txclient.Paxos}:     {Low: 284, High: 292},
	{4, "4", txclient.Paxos}:     {Low: 284, High: 292},
	{4, "5", txclient.Paxos}:     {Low: 292, High: 292},
	{4, "2", txclient.PaxosCP}:   {Low: 434, High: 445},
	{4, "3", txclient.PaxosCP}:   {Low: 434, High: 445},
	{4, "4", txclient.PaxosCP}:   {Low: 434, High: 445},
	{4, "5", txclient.PaxosCP}:   {Low: 434, High: 445},
	{6, "20", txclient.Paxos}:    {Low: 290, High: 290},
	{6, "500", txclient.Paxos}:   {Low: 295, High: 295},
	{6, "20", txclient.PaxosCP}:  {Low: 370, High: 370},
	{6, "500", txclient.PaxosCP}: {Low: 494, High: 494},
}

var fitted = place{6, strconv.Itoa(calibrationPoint.Attributes), txclient.Paxos}

func (r *Report) claims() []Claim {
	var claims []Claim
	for _, f := range r.Figures {
		for _, c := range f.Columns {
			claims = append(claims, commitClaims(f, c)...)
			if f.Number == 8 {
				claims = append(claims, siteClaims(c)...)
			}
		}
	}
	claims = append(claims, promotionClaims(r.Trials)...)
	if r.Settings.Caveat != "" {
		for i := range claims {
			claims[i].Verdict = "not comparable"
		}
	}
	return claims
}

func commitClaims(f Figure, c Column) (claims []Claim) {
	for _, s := range c.Series {
		at := place{f.Number, c.Label, s.Protocol}
		span, ok := stated[at]
		if !ok {
			continue
		}
		claim := Claim{
			Figure: strconv.Itoa(f.Number), What: fmt.Sprintf("%s commits, %s %s", s.Protocol, c.Label, f.XLabel),
			Paper: between(span.Low, span.High), Ours: s.Spread(), Verdict: fmt.Sprint("within ", tolerance),
		}
		ours := math.Round(s.Commits)
		if off := ours - min(max(ours, span.Low), span.High); math.Abs(off) > tolerance {
			claim.Verdict = fmt.Sprintf("differs by %+.0f", off)
		}
		if at == fitted {
			claim.Verdict = "fitted; " + claim.Verdict
		}
		claims = append(claims, claim)
	}
	return claims
}

func siteClaims(c Column) []Claim {
	basic, _ := c.series(txclient.Paxos)
	cp, _ := c.series(txclient.PaxosCP)
	if basic.MeanMS == 0 || cp.MeanMS == 0 || len(cp.Rounds) == 0 {
		return nil
	}
	more := func(ours, base float64) string {
		if ours == 0 || base == 0 {
			return "none"
		}
		return fmt.Sprintf("%+.0f%%", 100*(ours/base-1))
	}
	return []Claim{
		{"8", "paxos-cp over paxos at " + c.Label + ": commits", "at least +200%",
			fmt.Sprintf("%s (%.0f against %.0f)", more(cp.Commits, basic.Commits), cp.Commits, basic.Commits), agrees(cp.Commits >= 3*basic.Commits)},
		{"8", "paxos-cp over paxos at " + c.Label + ": latency; of the first round", "+100%; +50%",
			fmt.Sprintf("%s; %s (commit alone %s)", more(cp.MeanMS, basic.MeanMS), more(cp.Rounds[0].MeanMS, basic.MeanMS), more(cp.CommitMS, basic.CommitMS)),
			agrees(near(cp.MeanMS/basic.MeanMS-1, 1))},
	}
}

func promotionClaims(trials []Trial) []Claim {
	var runs, combinations, mostCombinations, ended, withinTwo int64
	var mostPromotions int
	for _, t := range trials {
		if t.Result.Protocol != txclient.PaxosCP {
			continue
		}
		runs = runs + 1
		combinations = combinations + t.Result.Combinations
		mostCombinations = max(mostCombinations, t.Result.Combinations)
		mostPromotions = max(mostPromotions, len(t.Result.Rounds)-1)
		for promotions, round := range t.Result.Rounds {
			ended += round.Commits + round.Aborts
			if promotions <= 2 {
				withinTwo += round.Commits + round.Aborts
			}
		}
	}
	if ended == 0 {
		return nil
	}
	mean := float64(combinations) / float64(runs)
	return []Claim{
		{"all", "combinations in a run, mean", "6.8", fmt.Sprintf("%.1f", mean), agrees(near(mean, 6.8))},
		{"all", "combinations in a run, most", "24", fmt.Sprint(mostCombinations), agrees(mostCombinations <= 24)},
		{"all", "promotions of a transaction, most", "7", fmt.Sprint(mostPromotions), agrees(mostPromotions <= 7)},
		{"all", "transactions that end within two promotions", "the majority", fmt.Sprintf("%.1f%%", 100*float64(withinTwo)/float64(ended)), agrees(2*withinTwo > ended)},
	}
}

// near judges the numbers for which the paper gives no bound.
func near(ours, theirs float64) bool { return math.Abs(ours-theirs) <= theirs/2 }

func agrees(holds bool) string {
	if holds {
		return "agrees"
	}
	return "differs"
}

func between(low, high float64) string {
	if low == high {
		return fmt.Sprint(low)
	}
	return fmt.Sprint(low, " to ", high)
}

// Spread returns the mean commits, with the fewest and the most of any trial.
func (s Series) Spread() string {
	if s.Fewest == s.Most {
		return fmt.Sprint(s.Most)
	}
	return fmt.Sprintf("%.0f (%d to %d)", s.Commits, s.Fewest, s.Most)
}
