package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/ops/statement"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

func userCommand() *cli.Command {
	flags := func(more ...cli.Flag) []cli.Flag {
		return clusterFlags(append(more, timeoutFlag(defaultTimeout), jsonFlag())...)
	}
	return &cli.Command{
		Name:  "user",
		Usage: "add, list and remove the API's users",
		Description: `A user has a token, and rights on the groups whose names begin with given prefixes.
Once the first is added, every call of the API needs a token, on loopback too.

Examples:
  paxoscp user add teller --read bank --write bank
  paxoscp user list
  paxoscp user remove teller`,
		Subcommands: []*cli.Command{{
			Name:      "add",
			Usage:     "add a user, and print its token this once",
			ArgsUsage: "NAME",
			Description: `Neither right includes the other, and the empty prefix covers every group. The cluster
keeps only the token's hash.

Examples:
  paxoscp user add teller --read bank --write bank
  paxoscp user add auditor --read '' --json`,
			Flags: flags(
				&cli.StringSliceFlag{Name: "read", KeepSpace: true, Usage: "let it read the groups that begin with `PREFIX`"},
				&cli.StringSliceFlag{Name: "write", KeepSpace: true, Usage: "let it write, create and drop the groups that begin with `PREFIX`"},
				quotedFlag()),
			Action: runUserAdd,
		}, {
			Name:  "list",
			Usage: "list the users and their rights",
			Description: `Examples:
  paxoscp user list
  paxoscp user list --json`,
			Flags:  flags(),
			Action: runUserList,
		}, {
			Name:      "remove",
			Usage:     "remove a user, and end its open streams",
			ArgsUsage: "NAME",
			Description: `It returns after the cluster's timeout, when no site takes the token any more. It exits 5
if there is no such user.

Examples:
  paxoscp user remove teller`,
			Flags:  flags(quotedFlag()),
			Action: runUserRemove,
		}},
	}
}

// withRegistry follows --config, --site and --timeout.
func withRegistry(c *cli.Context, work func(context.Context, *registry.Registry) error) error {
	client, err := openClient(c)
	if err != nil {
		return err
	}
	defer client.Close()
	r, err := registryOf(c, client)
	if err != nil {
		return err
	}
	ctx, cancel := withTimeout(c)
	defer cancel()
	return work(ctx, r)
}

// unquoted follows --quoted for some words.
func unquoted(c *cli.Context, words []string) ([]string, error) {
	plain := make([]string, len(words))
	for i, word := range words {
		var err error
		if plain[i], err = statement.Arg(word, c.Bool("quoted")); err != nil {
			return nil, usagef("%w", err)
		}
	}
	return plain, nil
}

func userName(c *cli.Context) (string, error) {
	args, err := words(c, 1, 1)
	if err == nil {
		args, err = unquoted(c, args)
	}
	if err != nil {
		return "", err
	}
	return args[0], nil
}

func runUserAdd(c *cli.Context) error {
	name, nameErr := userName(c)
	read, readErr := unquoted(c, c.StringSlice("read"))
	write, writeErr := unquoted(c, c.StringSlice("write"))
	if err := errors.Join(nameErr, readErr, writeErr); err != nil {
		return err
	}
	return withRegistry(c, func(ctx context.Context, r *registry.Registry) error {
		token, err := r.AddUser(ctx, name, read, write)
		switch {
		case errors.Is(err, txclient.ErrUnknownOutcome):
			return fmt.Errorf("%w; the user may exist, but its token is lost: remove it, and add it again", err)
		case err != nil:
			return err
		}
		if len(read)+len(write) == 0 {
			notef(c, "the user has no rights; --read and --write give them")
		}
		return printResult(c.App.Writer, c.Bool("json"), addedUser{newUserLine(name, read, write), token})
	})
}

func runUserList(c *cli.Context) error {
	if _, err := words(c, 0, 0); err != nil {
		return err
	}
	return withRegistry(c, func(ctx context.Context, r *registry.Registry) error {
		users, err := r.Users(ctx)
		for i := 0; i < len(users) && err == nil; i++ {
			err = printResult(c.App.Writer, c.Bool("json"), newUserLine(users[i].Name, users[i].Record.Read, users[i].Record.Write))
		}
		return err
	})
}

func runUserRemove(c *cli.Context) error {
	name, err := userName(c)
	if err != nil {
		return err
	}
	return withRegistry(c, func(ctx context.Context, r *registry.Registry) error {
		switch err := r.RemoveUser(ctx, name); {
		case errors.Is(err, txclient.ErrUnknownOutcome):
			return fmt.Errorf("%w; run the command again", err)
		case err != nil:
			return err
		}
		return printResult(c.App.Writer, c.Bool("json"), removedUser{printable.Bytes(name), true})
	})
}

type userLine struct {
	User  printable.Bytes   `json:"user"`
	Read  []printable.Bytes `json:"read"`
	Write []printable.Bytes `json:"write"`
}

func newUserLine(name string, read, write []string) userLine {
	line := userLine{User: printable.Bytes(name), Read: []printable.Bytes{}, Write: []printable.Bytes{}}
	for _, prefix := range read {
		line.Read = append(line.Read, printable.Bytes(prefix))
	}
	for _, prefix := range write {
		line.Write = append(line.Write, printable.Bytes(prefix))
	}
	return line
}

func (l userLine) String() string {
	words := []string{printable.Word(string(l.User))}
	for _, prefix := range l.Read {
		words = append(words, "read="+printable.Word(string(prefix)))
	}
	for _, prefix := range l.Write {
		words = append(words, "write="+printable.Word(string(prefix)))
	}
	return strings.Join(words, " ")
}

type addedUser struct {
	userLine
	Token registry.Token `json:"token"`
}

// String is the token alone, for a script to capture.
func (u addedUser) String() string { return string(u.Token) }

type removedUser struct {
	User    printable.Bytes `json:"user"`
	Removed bool            `json:"removed"`
}

func (u removedUser) String() string { return "removed user " + printable.Word(string(u.User)) }
