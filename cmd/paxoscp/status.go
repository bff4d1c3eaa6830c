package main

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// statusGroups is how many groups the table shows without --all.
const statusGroups = 20

func statusCommand() *cli.Command {
	return &cli.Command{
		Name:  "status",
		Usage: "show the sites, their round trips and lag, the level and the groups",
		Description: `Asks every service, and works with any number of them down. Lag is the log positions,
over all groups, that a service has yet to apply. Exits 1 unless a majority of sites votes.

Examples:
  paxoscp status
  paxoscp status --site b --json`,
		Flags: clusterFlags(timeoutFlag(0), jsonFlag(),
			&cli.BoolFlag{Name: "all", Usage: fmt.Sprintf("list every group, not the first %d", statusGroups), DisableDefaultText: true}),
		Action: runStatus,
	}
}

func runStatus(c *cli.Context) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	return withAdmin(c, func(ctx context.Context, a *admin.Admin) error {
		// If --timeout ends first, those that have not answered show as down.
		status, _ := a.Status(ctx)
		if err := c.Err(); err != nil {
			return err
		}
		if err := printResult(c.App.Writer, c.Bool("json"), newStatusDocument(status, c.Bool("all"))); err != nil {
			return err
		}
		switch {
		case status.Majority():
			return nil
		case !slices.ContainsFunc(status.Services, func(s admin.ServiceStatus) bool { return s.Info != nil }):
			return errors.New("no answer from any site")
		case status.Members.Epoch == 0:
			return errors.New("the cluster has not formed: all its sites must be up together once, with one key")
		}
		return fmt.Errorf("no majority: %d of %d sites vote, and commits need %d", status.Voting(), len(status.Members.Members), status.Members.Majority())
	})
}

// withAdmin runs work under --timeout.
func withAdmin(c *cli.Context, work func(context.Context, *admin.Admin) error) error {
	a, err := openAdmin(c)
	if err != nil {
		return err
	}
	defer a.Close()
	ctx, cancel := withTimeout(c)
	defer cancel()
	return work(ctx, a)
}

type statusDocument struct {
	Majority bool            `json:"majority"`
	Voting   int             `json:"voting"`
	Members  []string        `json:"members"`
	Epoch    txlog.Epoch     `json:"epoch"`
	Sites    []statusService `json:"sites"`
	Groups   []statusGroup   `json:"groups"`
	// Level is left out until the cluster has formed. UpgradeTo is the level that an
	// upgrade can reach now, and Upgrading that of one under way.
	Level     wire.Level `json:"level,omitempty"`
	UpgradeTo wire.Level `json:"upgrade_to,omitempty"`
	Upgrading wire.Level `json:"upgrading,omitempty"`

	all bool
}

type statusService struct {
	Site    string  `json:"site"`
	Address string  `json:"address"`
	Up      bool    `json:"up"`
	Votes   bool    `json:"votes"`
	Problem string  `json:"problem,omitempty"`
	RTT     float64 `json:"rtt_ms,omitempty"`
	Lag     uint64  `json:"lag"`
	// Peers are the other sites as this service sees them.
	Peers []statusPeer `json:"peers,omitempty"`
	WAN   string       `json:"wan,omitempty"`
	Keys  []string     `json:"keys,omitempty"`
	// Supports is the service's newest level.
	Supports wire.Level `json:"supports,omitempty"`
}

type statusPeer struct {
	Site string  `json:"site"`
	RTT  float64 `json:"rtt_ms"`
	Lost bool    `json:"lost"`
}

type statusGroup struct {
	Group    printable.Bytes   `json:"group"`
	Position txlog.Position    `json:"position"`
	Horizon  txlog.Position    `json:"horizon"`
	Leader   string            `json:"leader,omitempty"`
	Behind   map[string]uint64 `json:"behind,omitempty"`
}

func newStatusDocument(s *admin.Status, all bool) statusDocument {
	ms := func(d time.Duration) float64 { return float64(d.Microseconds()) / 1000 }
	d := statusDocument{Majority: s.Majority(), Voting: s.Voting(), Members: s.Members.Sites(), Epoch: s.Members.Epoch, Groups: []statusGroup{}, all: all}
	if s.Members.Epoch != 0 {
		d.Level, d.Upgrading = s.Level.Reached(), s.Level.Next
	}
	if s.CanUpgrade() {
		d.UpgradeTo = s.NextLevel()
	}
	for _, service := range s.Services {
		info := cmp.Or(service.Info, &wire.Site{})
		line := statusService{
			Site: service.Site, Address: service.Addr, Up: service.Info != nil, Votes: service.Votes, Problem: service.Problem,
			RTT: ms(service.RTT), Lag: service.Lag, WAN: info.WAN, Keys: info.Keys, Supports: service.Supports(),
		}
		for _, peer := range info.Peers {
			line.Peers = append(line.Peers, statusPeer{peer.Site, ms(peer.RTT), peer.Lost})
		}
		d.Sites = append(d.Sites, line)
	}
	for _, g := range s.Groups {
		if g.Group != txlog.System {
			d.Groups = append(d.Groups, statusGroup{printable.Bytes(g.Group), g.Decided, g.Horizon, g.Leader, g.Behind})
		}
	}
	return d
}

func (d statusDocument) String() string {
	var b bytes.Buffer
	rows := [][]string{{"SITE", "ADDRESS", "STATE", "RTT", "LAG", "ROUND TRIPS FROM THERE"}}
	for _, s := range d.Sites {
		rows = append(rows, s.row())
	}
	writeTable(&b, rows)
	if notes := d.notes(); len(notes) > 0 {
		b.WriteString("\n")
		for _, note := range notes {
			fmt.Fprintln(&b, printable.Line(note))
		}
	}
	if len(d.Groups) > 0 {
		b.WriteString("\n")
		d.writeGroups(&b)
	}
	return strings.TrimSuffix(b.String(), "\n")
}

func (s statusService) row() []string {
	if !s.Up {
		return []string{s.Site, s.Address, "down", "-", "-", "-"}
	}
	state := "up"
	if !s.Votes {
		state = "up, not voting"
	}
	var trips []string
	for _, peer := range s.Peers {
		switch {
		case peer.Lost:
			trips = append(trips, peer.Site+" lost")
		case peer.RTT > 0:
			trips = append(trips, fmt.Sprintf("%s %.1fms", peer.Site, peer.RTT))
		}
	}
	return []string{s.Site, s.Address, state, fmt.Sprintf("%.1fms", s.RTT), fmt.Sprint(s.Lag), cmp.Or(strings.Join(trips, ", "), "-")}
}

func (d statusDocument) notes() (notes []string) {
	wans, keys := map[string][]string{}, map[string][]string{}
	for _, s := range d.Sites {
		if s.Problem != "" {
			notes = append(notes, s.Site+": "+s.Problem)
		}
		if s.Up {
			wan, key := cmp.Or(s.WAN, "none"), strings.Join(s.Keys, " ")
			wans[wan], keys[key] = append(wans[wan], s.Site), append(keys[key], s.Site)
		}
	}
	for _, wan := range slices.Sorted(maps.Keys(wans)) {
		if len(wans) > 1 {
			notes = append(notes, fmt.Sprintf("emulated WAN at %s: %s", strings.Join(wans[wan], ", "), wan))
		} else if wan != "none" {
			notes = append(notes, "emulated WAN: "+wan)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if len(keys) > 1 {
			notes = append(notes, fmt.Sprintf("keys differ; fingerprints at %s: %s", strings.Join(keys[key], ", "), key))
		}
	}
	return append(notes, d.levelNotes()...)
}

func (d statusDocument) levelNotes() []string {
	if d.Level == 0 {
		return nil
	}
	var support []string
	for _, s := range d.Sites {
		if s.Up {
			support = append(support, fmt.Sprint(s.Site, " ", s.Supports))
		}
	}
	notes := []string{fmt.Sprintf("level %d; the services support: %s", d.Level, strings.Join(support, ", "))}
	switch {
	case d.Upgrading != 0:
		notes = append(notes, fmt.Sprintf("an upgrade to level %d is under way", d.Upgrading))
	case d.UpgradeTo != 0:
		notes = append(notes, fmt.Sprintf(`every service supports level %d: run "paxoscp upgrade" once no site needs to go back`, d.UpgradeTo))
	}
	return notes
}

func (d statusDocument) writeGroups(w io.Writer) {
	shown := d.Groups
	if !d.all {
		shown = shown[:min(len(shown), statusGroups)]
	}
	rows := [][]string{{"GROUP", "POSITION", "HORIZON", "LEADER", "BEHIND"}}
	for _, g := range shown {
		var behind []string
		for _, site := range slices.Sorted(maps.Keys(g.Behind)) {
			behind = append(behind, fmt.Sprintf("%s by %d", site, g.Behind[site]))
		}
		rows = append(rows, []string{
			printable.Word(g.Group), fmt.Sprint(g.Position), fmt.Sprint(g.Horizon), cmp.Or(g.Leader, "-"), cmp.Or(strings.Join(behind, ", "), "-"),
		})
	}
	writeTable(w, rows)
	if more := len(d.Groups) - len(shown); more > 0 {
		fmt.Fprintf(w, "and %d more; --all lists them\n", more)
	}
}

func writeTable(w io.Writer, rows [][]string) {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		for i := range row {
			row[i] = printable.Line(row[i])
		}
		fmt.Fprintln(table, strings.Join(row, "\t"))
	}
	table.Flush()
}
