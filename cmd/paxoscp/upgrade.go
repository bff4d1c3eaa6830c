package main

import (
	"context"
	"fmt"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func upgradeCommand() *cli.Command {
	return &cli.Command{
		Name:  "upgrade",
		Usage: "raise the cluster's level, once every service runs this release",
		Description: `First restart the services with this release, one site at a time. Until the level is
raised, any site can go back to the release before. Afterwards none can, and the new
features are available. The command is refused unless every service answers and
supports the new level. The cluster keeps serving, and it is safe to interrupt or repeat.

Examples:
  paxoscp upgrade
  paxoscp upgrade --site b --json`,
		Flags:  clusterFlags(timeoutFlag(0), jsonFlag()),
		Action: runUpgrade,
	}
}

func runUpgrade(c *cli.Context) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		change, err := a.Upgrade(ctx)
		if err != nil {
			return err
		}
		return printResult(c.App.Writer, c.Bool("json"), upgradeDocument{change.To, change.From, change.To != change.From})
	})
}

type upgradeDocument struct {
	Level    wire.Level `json:"level"`
	Previous wire.Level `json:"previous"`
	Changed  bool       `json:"changed"`
}

func (d upgradeDocument) String() string {
	if !d.Changed {
		return fmt.Sprintf("nothing to change: the cluster is at level %d", d.Level)
	}
	return fmt.Sprintf("raised the cluster from level %d to level %d", d.Previous, d.Level)
}
