package main

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/mattn/go-isatty"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func dropCommand() *cli.Command {
	return &cli.Command{
		Name:      "drop",
		Usage:     "remove a group with all its data",
		ArgsUsage: "GROUP",
		Description: `The rows and their history are gone for good, and every site frees the space. The name
can be used again at once. At a terminal the command asks first. It exits 5 if there is
no such group.

Examples:
  paxoscp drop bank
  paxoscp drop bank --yes --json`,
		Flags: clusterFlags(
			&cli.BoolFlag{Name: "yes", Usage: "do not ask", DisableDefaultText: true},
			protocolFlag(), timeoutFlag(defaultTimeout), jsonFlag(), quotedFlag(),
		),
		Action: runDrop,
	}
}

func runDrop(c *cli.Context) error {
	group, _, err := groupAndWords(c, 0, 0)
	if err != nil {
		return err
	}
	return inSession(c, group, func(s *session) error {
		if in, isFile := c.App.Reader.(*os.File); !c.Bool("yes") && isFile && isatty.IsTerminal(in.Fd()) {
			if err := askToDrop(c.Context, in, c.App.ErrWriter, group); err != nil {
				return err
			}
		}
		tables, err := registryOf(c, s.client)
		if err != nil {
			return err
		}
		ctx, cancel := withTimeout(c)
		defer cancel()
		switch err := tables.Drop(ctx, group); {
		case errors.Is(err, txclient.ErrUnknownOutcome):
			return fmt.Errorf("%w; the group may be dropped, or may yet be: run the command again before anyone uses the name", err)
		case err != nil:
			return err
		}
		return s.print(dropLine{printable.Bytes(group), true})
	})
}

// askToDrop returns nil if the answer is yes.
func askToDrop(ctx context.Context, in io.Reader, out io.Writer, group string) error {
	fmt.Fprintf(out, "drop group %s with all its data, for good? [y/N] ", printable.Word(group))
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(in).ReadString('\n') // no answer is a no
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
		return errors.New("the answer was not yes, so nothing was dropped")
	case <-ctx.Done():
		return fmt.Errorf("nothing was dropped: %w", ctx.Err())
	}
}

type dropLine struct {
	Group   printable.Bytes `json:"group"`
	Dropped bool            `json:"dropped"`
}

func (l dropLine) String() string { return "dropped group " + printable.Word(string(l.Group)) }
