package main

import (
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/printable"
)

func groupsCommand() *cli.Command {
	return &cli.Command{
		Name:  "groups",
		Usage: "list the groups",
		Description: `Prints each group that has been written and not dropped since, in bytewise order. It
needs a majority of sites. --timeout bounds each wait for the cluster, not the whole list.

Examples:
  paxoscp groups
  paxoscp groups --json`,
		Flags:  clusterFlags(timeoutFlag(defaultTimeout), jsonFlag()),
		Action: runGroups,
	}
}

func runGroups(c *cli.Context) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	return inSession(c, "", func(s *session) error {
		wait := newWaitTimer(c)
		for name, err := range s.client.Groups(wait.ctx) {
			if err == nil {
				err = wait.paused(func() error { return s.print(groupLine{printable.Bytes(name)}) })
			}
			if err != nil {
				return wait.end(err)
			}
		}
		return wait.end(nil)
	})
}

type groupLine struct {
	Group printable.Bytes `json:"group"`
}

func (l groupLine) String() string { return printable.Word(string(l.Group)) }
