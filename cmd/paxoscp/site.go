package main

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

func siteCommand() *cli.Command {
	verb := func(name, args, usage, description string, action cli.ActionFunc) *cli.Command {
		return &cli.Command{
			Name: name, ArgsUsage: args, Usage: usage, Action: action, Flags: clusterFlags(timeoutFlag(0), jsonFlag()),
			Description: description + "\n\nThe cluster keeps serving meanwhile. If the command is interrupted, run it again.",
		}
	}
	return &cli.Command{
		Name:  "site",
		Usage: "add, remove or rebuild a site",
		Subcommands: []*cli.Command{
			verb("add", "NAME=HOST:PORT[,HOST:PORT]...", "add a site",
				`Enters the site in the cluster file, says how to start it, waits until it has
caught up, and makes it a member.

Example:
  paxoscp site add d=10.0.4.5:7400`, runSiteAdd),
			verb("remove", "NAME", "remove a site, whether it is up or down",
				`Keep the site's service and store until the command has succeeded.

Example:
  paxoscp site remove b`, runSiteRemove),
			verb("rebuild", "NAME", "readmit a site whose store was emptied",
				`Start the site's service on an empty store first. It copies the data from the other
sites, and votes again once this command has readmitted it.

Example:
  paxoscp site rebuild c`, runSiteRebuild),
		},
	}
}

func runSiteAdd(c *cli.Context) error {
	args, err := words(c, 1, 1)
	if err != nil {
		return err
	}
	site, err := cluster.ParseSite(args[0])
	if err != nil {
		return err
	}
	return changeSite(c, site.Name, "site %s is a member", func(a *admin.Admin, ctx context.Context, _ string, o admin.SiteOptions) (admin.SiteChange, error) {
		return a.AddSite(ctx, site, o)
	})
}

func runSiteRemove(c *cli.Context) error {
	args, err := words(c, 1, 1)
	if err != nil {
		return err
	}
	return changeSite(c, args[0], "site %s is out, and its service may be stopped", (*admin.Admin).RemoveSite)
}

func runSiteRebuild(c *cli.Context) error {
	args, err := words(c, 1, 1)
	if err != nil {
		return err
	}
	return changeSite(c, args[0], "site %s votes", (*admin.Admin).RebuildSite)
}

type siteVerb func(*admin.Admin, context.Context, string, admin.SiteOptions) (admin.SiteChange, error)

func changeSite(c *cli.Context, name, outcome string, verb siteVerb) error {
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		path, edited := configPath(c), false
		change, err := verb(a, ctx, name, admin.SiteOptions{
			Progress: func(text string) { notef(c, "%s", text) },
			Absent: func(sites []cluster.Site) (err error) {
				if edited, err = updateSites(path, sites); err == nil {
					notef(c, "copy %s and its key file to the machine of site %s, and run there (with --store for HBase):", path, name)
					notef(c, "  %s", commandLine(c, "serve", "--site", name))
				}
				return err
			},
		})
		if ctx.Err() != nil && errors.Is(err, context.Cause(ctx)) {
			return fmt.Errorf("the change is not finished (%w): keep every site running, and run the command again", err)
		} else if err != nil {
			return err
		}
		if again, err := updateSites(path, change.Sites); err != nil {
			// Not %w: the command's input was right.
			return fmt.Errorf("the sites have changed, but the cluster file has not: %v", err) //nolint:errorlint // see above
		} else if edited || again {
			notef(c, "updated %s: copy it to every service and client", path)
		}
		return printSiteChange(c, fmt.Sprintf(outcome, name), change)
	})
}

// updateSites reports whether the file had to change.
func updateSites(path string, sites []cluster.Site) (bool, error) {
	config, err := cluster.Load(path)
	if err != nil || reflect.DeepEqual(config.Sites, sites) {
		return false, err
	}
	return true, cluster.SetSites(path, sites)
}

func printSiteChange(c *cli.Context, outcome string, change admin.SiteChange) error {
	names := make([]string, len(change.Sites))
	for i, site := range change.Sites {
		names[i] = site.Name
	}
	if c.Bool("json") {
		return printable.WriteJSON(c.App.Writer, struct {
			Sites   []string    `json:"sites"`
			Epoch   txlog.Epoch `json:"epoch"`
			Changed bool        `json:"changed"`
		}{names, change.Epoch, change.Changed})
	}
	if !change.Changed {
		outcome = "nothing to change: " + outcome
	}
	_, err := fmt.Fprintf(c.App.Writer, "%s; the sites are %s (epoch %d)\n", outcome, strings.Join(names, ", "), change.Epoch)
	return err
}
