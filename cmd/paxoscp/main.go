// Command paxoscp runs, uses and operates a cluster that commits serializable
// transactions across datacenters. See docs/cli.md.
package main

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"time"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/daemon"
)

// version is set for a release, with -ldflags "-X main.version=v1.2.3".
var version string

// commands lists the commands in the order of the help.
func commands() []*cli.Command {
	return []*cli.Command{
		demoCommand(),
		initCommand(),
		serveCommand(),
		putCommand(),
		getCommand(),
		deleteCommand(),
		addCommand(),
		scanCommand(),
		watchCommand(),
		txnCommand(),
		outcomeCommand(),
		groupsCommand(),
		dropCommand(),
		statusCommand(),
		logCommand(),
		verifyCommand(),
		siteCommand(),
		upgradeCommand(),
		gcCommand(),
		keyCommand(),
		userCommand(),
		ycsbCommand(),
		paperCommand(),
		backupCommand(),
		restoreCommand(),
		exportCommand(),
		importCommand(),
	}
}

// stopPatience is how long after a signal any command may take to settle its commits
// and remove its temporary files.
const stopPatience = 30 * time.Second

func main() {
	ctx := daemon.UntilSignal(stopPatience, func() {
		fmt.Fprintf(os.Stderr, "paxoscp: could not stop cleanly within %v; check whether a disk hangs, or the reader of the output\n", stopPatience)
	})
	os.Exit(int(run(ctx, os.Args[1:], os.Stdin, os.Stdout, os.Stderr)))
}

func run(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer) exitStatus {
	errOut := newConsole(stderr)
	defer errOut.flush()
	app := &cli.App{
		Name:  "paxoscp",
		Usage: "serializable transactions across datacenters",
		Description: `Flags go before or after a command's words; "--" ends the flags.
Exit status: 0 done, 1 failed, 2 wrong usage or input, 3 aborted by a conflict,
4 outcome unknown, 5 not found. "paxoscp help COMMAND" shows examples.`,
		Version:                   buildVersion(),
		Commands:                  commands(),
		Reader:                    stdin,
		Writer:                    stdout,
		ErrWriter:                 errOut,
		HideHelpCommand:           true,
		DisableSliceFlagSeparator: true,
		ExitErrHandler:            func(*cli.Context, error) {},
	}
	equip(app.Commands)
	args, err := arrange(app.Commands, args)
	if err == nil {
		err = app.RunContext(ctx, append([]string{app.Name}, args...))
	}
	if err == nil {
		return exitDone
	}
	errOut.throttle.Flush() // the error goes last
	fmt.Fprintln(errOut, "paxoscp:", explain(ctx, err))
	return statusOf(err)
}

// equip gives every command what they all have.
func equip(commands []*cli.Command) {
	for _, command := range commands {
		// Otherwise a group could not be named "help".
		command.HideHelpCommand = true
		command.OnUsageError = explainFlag
		if len(command.Subcommands) == 0 {
			command.Flags = append(command.Flags, logLevelFlag())
		}
		equip(command.Subcommands)
	}
}

func buildVersion() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return cmp.Or(version, "(devel)")
}
