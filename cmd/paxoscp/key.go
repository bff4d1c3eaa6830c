package main

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/printable"
)

// keyGrace is how long services get to notice a key file that has just changed.
const keyGrace = 3 * time.Second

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

func runKeyAdd(c *cli.Context) error {
	return editKeys(c, cluster.AddKey, "promote", func(keys []cluster.Key) error {
		if len(keys) > 1 && !c.Bool("force") {
			return fmt.Errorf("the key file has %d keys, so a rotation is under way: finish it with key promote and key retire, or use --force", len(keys))
		}
		return nil
	})
}

func runKeyPromote(c *cli.Context) error {
	return editKeys(c, cluster.PromoteKey, "retire", func(keys []cluster.Key) error {
		if len(keys) == 1 {
			return fmt.Errorf("the key file has only one key: first run %s", commandLine(c, "key", "add"))
		}
		return awaitKey(c, (*admin.Admin).CheckKeyAccepted, keys[len(keys)-1])
	})
}

func runKeyRetire(c *cli.Context) error {
	return editKeys(c, cluster.RetireKeys, "", func(keys []cluster.Key) error {
		if len(keys) == 1 {
			return nil
		}
		return awaitKey(c, (*admin.Admin).CheckKeySeals, keys[0])
	})
}

// awaitKey checks the services, unless --force is given.
func awaitKey(c *cli.Context, check func(*admin.Admin, context.Context, cluster.Key) error, key cluster.Key) error {
	if c.Bool("force") {
		return nil
	}
	a, err := openAdmin(c)
	if err != nil {
		return err
	}
	defer a.Close()
	for start := time.Now(); ; {
		err := check(a, c.Context, key)
		if !errors.Is(err, admin.ErrRefused) {
			return err
		}
		if time.Since(start) > keyGrace || peers.Sleep(c.Context, keyGrace/12) != nil {
			return fmt.Errorf("%w; copy the key file there and try again, or use --force to cut such a service off", err)
		}
	}
}

// editKeys runs one step of a rotation if allowed agrees, and names the next.
func editKeys(c *cli.Context, edit func(path string) error, next string, allowed func([]cluster.Key) error) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	config, err := loadConfig(c)
	if err != nil {
		return err
	}
	if err := allowed(config.Keys); err != nil {
		return err
	}
	if err := edit(configPath(c)); err != nil {
		return err
	}
	if config, err = loadConfig(c); err != nil {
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
