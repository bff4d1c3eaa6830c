package main

import (
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/statement"
)

func addCommand() *cli.Command {
	return &cli.Command{
		Name:      "add",
		Usage:     "add to an integer without a conflict, and print the sum",
		ArgsUsage: "GROUP KEY ATTR DELTA",
		Description: `The attribute holds a big-endian integer of 8 bytes, as in HBase, and counts as 0 if it
is absent. Exits 1, with nothing changed, if it holds anything else or the sum would
fall below --min.

Examples:
  paxoscp add stats page-7 views 1
  paxoscp add bank alice cents -250 --min 0`,
		Flags:  transactionFlags(&cli.StringFlag{Name: "min", Usage: "refuse a sum below `N`, or one that overflows", DefaultText: "none"}),
		Action: runAdd,
	}
}

func runAdd(c *cli.Context) error {
	group, args, err := groupAndWords(c, 3, 3)
	if err != nil {
		return err
	}
	if c.IsSet("min") {
		args = append(args, c.String("min"))
	}
	parsed, err := statement.FromArgs(statement.Add, args, c.Bool("quoted"))
	if err != nil {
		return usageError{err}
	}
	return inSession(c, group, func(s *session) error {
		ctx, cancel := withTimeout(c)
		defer cancel()
		result, err := s.client.Transact(ctx, group, parsed.Write)
		line := newCommitLine(result, err)
		sum, known := result.Sum(parsed.Key, parsed.Attrs[0])
		switch {
		case err != nil:
			return s.report(line, err)
		case !known:
			return fmt.Errorf("%v, but the service did not tell the sum", line)
		}
		return s.report(sumLine{line, sum}, nil)
	})
}

// sumLine is the commit of one increment.
type sumLine struct {
	commitLine
	Value int64 `json:"value"`
}

func (l sumLine) String() string { return fmt.Sprint(l.Value) }
