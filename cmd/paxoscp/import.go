package main

import (
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
)

func importCommand() *cli.Command {
	return &cli.Command{
		Name:      "import",
		Usage:     "put JSON Lines or an HBase table into a group",
		ArgsUsage: "GROUP FILE | GROUP --from hbase://ZK1,ZK2/[NAMESPACE:]TABLE",
		Description: `FILE holds lines such as {"key":"k","attrs":{"a":"1"}}; "-" is standard input. A table's
columns become the attributes FAMILY:QUALIFIER, and the table is only read.

All the input is checked first, and then written in many transactions, over attributes
of the same name. If it is interrupted, run it again.

Examples:
  paxoscp import bank bank.jsonl
  paxoscp export bank | paxoscp import bank-copy -
  paxoscp import bank --from hbase://127.0.0.1:21810/shop:accounts`,
		Flags: clusterFlags(
			&cli.StringFlag{Name: "from", Usage: "read the HBase table at `URL`"},
			&cli.StringFlag{Name: "start-key", Usage: "with --from, begin at the row `KEY`"},
			&cli.BoolFlag{Name: "skip-oversized", Usage: "with --from, name and leave out cells that are over a limit", DisableDefaultText: true},
			protocolFlag(), stepTimeoutFlag(), quotedFlag(), jsonFlag()),
		Action: copying(runImport),
	}
}

func runImport(c *cli.Context, shown *progress) error {
	count, source := 2, importFile
	if c.IsSet("from") {
		count = 1
		source = importTable
	} else if c.IsSet("start-key") || c.IsSet("skip-oversized") {
		return usagef("--start-key and --skip-oversized need --from")
	}
	args, err := words(c, count, count)
	if err != nil {
		return err
	}
	group, err := copiedGroup(c, args[0])
	if err != nil {
		return err
	}
	link, err := openBulk(c)
	if err != nil {
		return err
	}
	defer link.Close()
	result, err := source(c, link, bulk.Import{
		Group: group, Checked: showTally(shown, "checking", group), Written: showTally(shown, "importing", group),
	})
	if err != nil {
		return err
	}
	shown.Clear()
	return printResult(c.App.Writer, c.Bool("json"), result)
}

func importFile(c *cli.Context, link *bulk.Cluster, job bulk.Import) (copied, error) {
	in, name := c.App.Reader, c.Args().Get(1)
	switch {
	case name == "-":
		name = "standard input"
	case strings.HasPrefix(name, "hbase:"):
		return copied{}, usagef("a table is named with a flag: %s", commandLine(c, "import", string(job.Group), "--from", name))
	default:
		file, err := openInput(name)
		if err != nil {
			return copied{}, err
		}
		defer file.Close()
		in = file
	}
	tally, err := link.ImportLines(c.Context, job, in)
	switch {
	case errors.Is(err, bulk.ErrInput):
		err = fmt.Errorf("%s: %w", name, err)
	case err != nil:
		err = fmt.Errorf("%w; the import is not finished: run it again", err)
	}
	return newCopied("imported", job.Group, 0, tally), err
}

func importTable(c *cli.Context, link *bulk.Cluster, job bulk.Import) (copied, error) {
	start, err := statement.Arg(c.String("start-key"), c.Bool("quoted"))
	if err != nil {
		return copied{}, usagef("--start-key: %w", err)
	}
	ctx, cancel := withTimeout(c)
	defer cancel()
	table, err := hbase.OpenTable(ctx, c.String("from"), newLogger(c))
	if err != nil {
		return copied{}, err
	}
	defer table.Close()

	var skipped int64
	tally, err := link.ImportTable(c.Context, bulk.TableImport{
		Import: job, StartKey: start, SkipOversized: c.Bool("skip-oversized"),
		Oversized: func(err error) {
			skipped++
			notef(c, "%v", err)
		},
	}, table)
	switch {
	case err == nil, errors.Is(err, bulk.ErrInput):
	case tally.Cells > 0:
		err = fmt.Errorf("%w; the import is not finished: run it again, with %s to skip what is done", err, startFlags(tally.LastKey))
	default:
		err = fmt.Errorf("%w; the import is not finished: run it again", err)
	}
	result := newCopied("imported", job.Group, 0, tally)
	result.Skipped = skipped
	return result, err
}

// startFlags returns the flags, for a shell, that begin an import at a key.
func startFlags(key string) string {
	if word := printable.Word(key); word != key {
		return "--quoted --start-key " + shellWord(word)
	}
	return "--start-key " + shellWord(key)
}
