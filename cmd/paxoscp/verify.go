package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func verifyCommand() *cli.Command {
	return &cli.Command{
		Name:      "verify",
		Usage:     "check that all replicas agree and that the log is serializable",
		ArgsUsage: "[GROUP]",
		Description: `Reads every site's log and data at one confirmed position, in every group by default.
It is safe under load. Exits 1 if it finds a fault, or cannot check every site.

Examples:
  paxoscp verify
  paxoscp verify bank --json`,
		Flags:  clusterFlags(timeoutFlag(0), jsonFlag(), quotedFlag()),
		Action: runVerify,
	}
}

func runVerify(c *cli.Context) error {
	var options admin.VerifyOptions
	if c.NArg() > 0 {
		group, _, err := groupAndWords(c, 0, 0)
		if err != nil {
			return err
		}
		if group == "" {
			return usagef("the group name is empty: name a group, or none to verify them all")
		}
		options.Groups = []txlog.Group{txlog.Group(group)}
	}
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		progress := newProgress(c)
		var printErr error
		show := func(v fmt.Stringer) {
			progress.Clear()
			printErr = cmp.Or(printErr, printResult(c.App.Writer, c.Bool("json"), v))
		}
		options.Progress = func(line string) { progress.Printf("%s", line) }
		options.Report = func(r admin.GroupReport) {
			// The system group is the services' own business, unless it is damaged.
			if r.Group != txlog.System || len(r.Faults) > 0 {
				show(verifiedGroup{
					printable.Bytes(r.Group), verdictOf(len(r.Faults), len(r.Unchecked) > 0), r.Position, r.First,
					verifiedCounts{r.Entries, r.Transactions, r.Rows, append([]string{}, r.Sites...), r.Unchecked}, r.Faults,
				})
			}
		}
		sum, err := a.Verify(ctx, options)
		if err == nil || errors.Is(err, admin.ErrInconsistent) || errors.Is(err, admin.ErrIncomplete) {
			show(verifiedCluster{
				err == nil, verdictOf(sum.Faulty+len(sum.Faults), err != nil), sum.Groups,
				verifiedCounts{sum.Entries, sum.Transactions, sum.Rows, sum.Sites, sum.Unchecked}, sum.Faults,
			})
		}
		return cmp.Or(err, printErr)
	})
}

func verdictOf(faults int, incomplete bool) string {
	switch {
	case faults > 0:
		return "failed"
	case incomplete:
		return "incomplete"
	}
	return "ok"
}

type verifiedCounts struct {
	Entries      int               `json:"entries"`
	Transactions int               `json:"transactions"`
	Rows         int               `json:"rows"`
	Sites        []string          `json:"sites"`
	Unchecked    map[string]string `json:"unchecked,omitempty"`
}

func (n verifiedCounts) String() string {
	text := counted(n.Entries, "entry", "entries") + ", " + counted(n.Transactions, "transaction", "transactions") + ", " + counted(n.Rows, "row", "rows")
	if len(n.Unchecked) > 0 {
		text += "; not checked: site " + printable.Line(strings.Join(slices.Sorted(maps.Keys(n.Unchecked)), ", "))
	}
	return text
}

type verifiedGroup struct {
	Group    printable.Bytes `json:"group"`
	Result   string          `json:"result"`
	Position txlog.Position  `json:"position"`
	First    txlog.Position  `json:"first"`
	verifiedCounts
	Faults []string `json:"faults,omitempty"`
}

func (g verifiedGroup) String() string {
	text := fmt.Sprintf("group %s: %s at position %d: %v", admin.GroupName(txlog.Group(g.Group)), g.Result, g.Position, g.verifiedCounts)
	if g.First > 1 {
		text += fmt.Sprintf("; the log before %d was collected", g.First)
	}
	for _, fault := range g.Faults {
		text += "\n  " + printable.Line(fault)
	}
	return text
}

type verifiedCluster struct {
	OK     bool   `json:"ok"`
	Result string `json:"result"`
	Groups int    `json:"groups"`
	verifiedCounts
	// Faults are those between groups.
	Faults []string `json:"faults,omitempty"`
}

func (v verifiedCluster) String() string {
	var text string
	for _, fault := range v.Faults {
		text += "across groups: " + printable.Line(fault) + "\n"
	}
	text += fmt.Sprintf("%s: %s, %v", v.Result, counted(v.Groups, "group", "groups"), v.verifiedCounts)
	if v.OK {
		text += "; serializable, and identical at " + printable.Line(strings.Join(v.Sites, ", "))
	}
	return text
}
