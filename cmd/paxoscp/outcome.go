package main

import (
	"errors"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/txclient"
)

func outcomeCommand() *cli.Command {
	return &cli.Command{
		Name:      "outcome",
		Usage:     "settle a commit whose outcome was unknown",
		ArgsUsage: "GROUP ID",
		Description: `Exits 0 if the transaction committed, 3 if it never will, and 4 if that is still
unknown. One that is still open is fenced, so the answer cannot change. For a
transaction across groups, any of its groups will do, with the id that it has there.

Example:
  paxoscp outcome bank 41-9c1e6f0b2d7a44e8b5a3c0d19f7e2a6b5d0c83f1`,
		Flags:  clusterFlags(timeoutFlag(defaultTimeout), jsonFlag(), quotedFlag()),
		Action: runOutcome,
	}
}

func runOutcome(c *cli.Context) error {
	group, args, err := groupAndWords(c, 1, 1)
	if err != nil {
		return err
	}
	return inSession(c, group, func(s *session) error {
		ctx, cancel := withTimeout(c)
		defer cancel()
		result, err := s.client.Outcome(ctx, group, txclient.ID(args[0]))
		if errors.Is(err, txclient.ErrRefused) {
			// Whatever the cause, this command says that it will never commit.
			err = fmt.Errorf("%w: %s", txclient.ErrConflict, err.Error())
		}
		return s.conclude(result, err)
	})
}
