package main

import (
	"regexp"
	"slices"
	"strings"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/printable"
)

// arrange reorders a command line as COMMAND FLAGS -- WORDS, since urfave/cli
// stops reading flags at the first word. It refuses unknown commands and flags.
func arrange(all []*cli.Command, args []string) ([]string, error) {
	var path, flags, names, words []string
	var command *cli.Command
	choices, help, ended := all, false, false
	for ; len(args) > 0; args = args[1:] {
		arg := args[0]
		name, _, joined := strings.Cut(strings.TrimPrefix(strings.TrimPrefix(arg, "-"), "-"), "=")
		switch {
		case !ended && arg == "--":
			ended = true
		case !ended && isFlag(arg) && (name == "help" || name == "h"), len(choices) > 0 && arg == "help":
			help = true
		case command == nil && (arg == "version" || isFlag(arg) && (name == "version" || name == "v")):
			return []string{"--version"}, nil
		case !ended && isFlag(arg):
			flags = append(flags, arg)
			names = append(names, name)
			if flag, ok := findFlag(command, choices, name).(cli.DocGenerationFlag); ok && flag.TakesValue() && !joined {
				args = args[1:]
				if len(args) == 0 {
					return nil, usagef("%s needs a value", arg)
				}
				flags = append(flags, args[0])
			} else if !ok && len(choices) > 0 {
				return nil, unknownFlag(path, name)
			}
		case len(choices) > 0:
			i := slices.IndexFunc(choices, func(c *cli.Command) bool { return c.HasName(arg) })
			if i < 0 {
				return nil, usagef("unknown command %s; %s", printable.Brief(arg), listCommands(choices))
			}
			command = choices[i]
			choices = choices[i].Subcommands
			path = append(path, arg)
		default:
			words = append(words, arg)
		}
	}
	switch {
	case help, command == nil && len(flags) == 0:
		return append(path, "--help"), nil
	case len(choices) > 0:
		return nil, usagef("a command is missing; %s", listCommands(choices))
	}
	for _, name := range names {
		if findFlag(command, nil, name) == nil {
			return nil, unknownFlag(path, name)
		}
	}
	return slices.Concat(path, flags, []string{"--"}, words), nil
}

// isFlag leaves "-" and negative numbers to be words.
func isFlag(arg string) bool { return len(arg) > 1 && arg[0] == '-' && (arg[1] < '0' || arg[1] > '9') }

// findFlag looks in a command, which may be nil, and in those that may follow it.
func findFlag(command *cli.Command, choices []*cli.Command, name string) cli.Flag {
	if command != nil {
		for _, flag := range command.Flags {
			if slices.Contains(flag.Names(), name) {
				return flag
			}
		}
	}
	for _, choice := range choices {
		if flag := findFlag(choice, choice.Subcommands, name); flag != nil {
			return flag
		}
	}
	return nil
}

func unknownFlag(path []string, name string) error {
	return usagef(`unknown flag %s; see %s --help, and put "--" before a word that starts with a dash`,
		printable.Brief(name), strings.Join(append([]string{"paxoscp"}, path...), " "))
}

var badFlagValue = regexp.MustCompile(`^invalid value (".*") for flag -([\w-]+): parse error$`)

// explainFlag says what a flag takes, where package flag only says "parse error".
func explainFlag(c *cli.Context, err error, _ bool) error {
	if m := badFlagValue.FindStringSubmatch(err.Error()); m != nil {
		switch findFlag(c.Command, nil, m[2]).(type) {
		case *cli.DurationFlag:
			return usagef("--%s %s is not a duration: give it a unit, as in 500ms, 30s or 10m", m[2], m[1])
		case *cli.IntFlag, *cli.Int64Flag, *cli.UintFlag, *cli.Uint64Flag:
			return usagef("--%s %s is not a whole number, such as 10", m[2], m[1])
		}
	}
	return usagef("%w; see %s --help", err, c.Command.HelpName)
}

func listCommands(commands []*cli.Command) string {
	var names []string
	for _, command := range commands {
		if !command.Hidden {
			names = append(names, command.Name)
		}
	}
	return "use one of " + strings.Join(names, ", ")
}

// many is the upper bound of a command that takes any number of words.
const many = -1

// words returns the command's positional words, if there are least to most.
func words(c *cli.Context, least, most int) ([]string, error) {
	usage := strings.TrimSpace(c.Command.HelpName + " " + c.Command.ArgsUsage)
	switch n := c.NArg(); {
	case n < least:
		return nil, usagef("too few words; usage: %s", usage)
	case most != many && n > most:
		return nil, usagef("unexpected word %s; usage: %s", printable.Brief(c.Args().Get(most)), usage)
	}
	return c.Args().Slice(), nil
}
