package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/rotation"
	"github.com/paxoscp/paxoscp/internal/printable"
)

func keyCommand() *cli.Command {
	force := func(usage string) cli.Flag {
		return &cli.BoolFlag{Name: "force", Usage: usage, DisableDefaultText: true}
	}
	const unchecked = "go ahead without asking the services"
	return &cli.Command{
		Name:  "key",
		Usage: "rotate the cluster key",
		Description: `Run add, promote and retire, in that order. Each edits the key file here: copy it to
every service and client before the next step. They take it up without a restart.`,
		Subcommands: []*cli.Command{
			{
				Name: "add", Usage: "step 1: add a new key, which is accepted but not yet used", Action: runKeyAdd,
				Flags: []cli.Flag{configFlag(), force("add a key although a rotation is under way"), jsonFlag()},
			},
			{
				Name: "promote", Usage: "step 2: seal with the last key, once every service has it", Action: runKeyPromote,
				Flags: clusterFlags(force(unchecked), jsonFlag()),
			},
			{
				Name: "retire", Usage: "step 3: drop all other keys, once every service seals with the first", Action: runKeyRetire,
				Flags: clusterFlags(force(unchecked), jsonFlag()),
			},
		},
	}
}

func runKeyAdd(c *cli.Context) error { return keyStep(c, "promote", rotation.Rotation.Add) }

func runKeyPromote(c *cli.Context) error {
	err := keyStep(c, "retire", func(r rotation.Rotation) error { return r.Promote(c.Context) })
	if errors.Is(err, rotation.ErrNothingToPromote) {
		return fmt.Errorf("%w: first run %s", err, commandLine(c, "key", "add"))
	}
	return err
}

func runKeyRetire(c *cli.Context) error {
	return keyStep(c, "", func(r rotation.Rotation) error { return r.Retire(c.Context) })
}

// keyStep takes one step of a rotation, prints the keys, and names the next step.
func keyStep(c *cli.Context, next string, step func(rotation.Rotation) error) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	connect := func() (rotation.Services, error) { return openAdmin(c) }
	if err := step(rotation.Rotation{Path: configPath(c), Force: c.Bool("force"), Connect: connect}); err != nil {
		return err
	}
	config, err := loadConfig(c)
	if err != nil {
		return err
	}
	prints := make([]string, len(config.Keys))
	for i, key := range config.Keys {
		prints[i] = cluster.Fingerprint(key)
	}
	if c.Bool("json") {
		err = printable.WriteJSON(c.App.Writer, struct {
			Seals   string   `json:"seals"`
			Accepts []string `json:"accepts"`
		}{prints[0], prints})
	} else {
		_, err = fmt.Fprintf(c.App.Writer, "the key file seals with %s and accepts %s\n", prints[0], strings.Join(prints, ", "))
	}
	if next != "" {
		next = ", then run " + commandLine(c, "key", next)
	}
	notef(c, "copy the key file to every service and client%s", next)
	return err
}
