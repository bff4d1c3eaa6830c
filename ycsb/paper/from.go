package paper

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"slices"
	"unicode/utf8"

	"github.com/paxoscp/paxoscp/internal/textfile"
	"github.com/paxoscp/paxoscp/ycsb"
)

const maxResultFile = 16 << 20

// figure8 holds the properties that make a run one of Figure 8's.
var figure8 = [][2]string{
	{"operationcount", "500"}, {"target", "1"}, {"threadcount", "4"}, {"paxoscp.arrivals", "random"}, {"requestdistribution", "uniform"},
	{"paper.operations", "10"}, {"paper.attributes", "100"}, {"paper.rows", "1"}, {"paper.groups", "1"},
	{"readproportion", "0.5"}, {"updateproportion", "0.5"},
}

var namePattern = regexp.MustCompile(`^[\pL\pN_][\pL\pN_.-]*$`)

// isPlainName reports whether a site's name stays text in Markdown and in a spreadsheet.
func isPlainName(s string) bool { return namePattern.MatchString(s) && utf8.RuneCountInString(s) <= 64 }

// FromFiles makes Figure 8's report from the documents that "paxoscp ycsb run
// --json" printed elsewhere, one or more in each file. Documents of the same site
// and protocol count as repeats.
func FromFiles(paths ...string) (*Report, error) {
	var trials []Trial
	var s Settings
	repeats := map[[2]string]int{}
	for _, path := range paths {
		results, err := readResults(path)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", path, err)
		}
		for _, r := range results {
			key := [2]string{r.Site, string(r.Protocol)}
			repeats[key]++
			trials = append(trials, Trial{everySitePoint, repeats[key], r})
			s.Transactions = max(s.Transactions, int(r.Attempted()))
			s.Repeats = max(s.Repeats, repeats[key])
			s.Seconds = max(s.Seconds, r.Seconds)
		}
	}
	if len(trials) == 0 {
		return nil, errors.New("no result files were given")
	}
	s.Caveat = departure(trials)
	return newReport(s, selected([]int{8}), trials), nil
}

// departure returns the first way in which the trials are not the paper's.
func departure(trials []Trial) string {
	sites := map[string]bool{}
	for _, t := range trials {
		r := t.Result
		sites[r.Site] = true
		if r.Interrupted || r.Errors+r.Unknown > 0 {
			return fmt.Sprintf("The run of %s at %s did not finish cleanly.", r.Protocol, r.Site)
		}
		for _, want := range figure8 {
			if got := r.Properties[want[0]]; got != want[1] {
				return fmt.Sprintf("The run of %s at %s had %s=%.40s, and Figure 8 has %s.", r.Protocol, r.Site, want[0], got, want[1])
			}
		}
	}
	if len(sites) != 3 {
		return fmt.Sprintf("Figure 8 has three sites, and these runs have %d.", len(sites))
	}
	return "The runs were made elsewhere, on stores that this report cannot know to be as slow as those of 2012."
}

func readResults(path string) ([]*ycsb.Result, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, errors.Unwrap(err)
	}
	defer f.Close()
	var results []*ycsb.Result
	for documents := json.NewDecoder(textfile.NewReader(io.LimitReader(f, maxResultFile))); ; {
		r := new(ycsb.Result)
		switch err := documents.Decode(r); {
		case errors.Is(err, io.EOF) && results != nil:
			return results, nil
		case errors.Is(err, io.EOF):
			return nil, errors.New("it is empty; did the run start?")
		case err != nil:
			return nil, fmt.Errorf(`it is not the standard output of "paxoscp ycsb run --json": %w`, err)
		case r.Workload != "paper" || r.Phase != "run":
			return nil, fmt.Errorf(`it has phase %.40q of workload %.40q; Figure 8 needs "paxoscp ycsb run -p workload=paper --json"`, r.Phase, r.Workload)
		case !slices.Contains(protocols, r.Protocol) || !isPlainName(r.Site):
			return nil, fmt.Errorf("it has protocol %.40q and site %.80q, which no run writes", r.Protocol, r.Site)
		}
		results = append(results, r)
	}
}
