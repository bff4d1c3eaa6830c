package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func TestFlagsGoAnywhere(t *testing.T) {
	for line, want := range map[string]string{
		"get g k --json --site b":          "get --json --site b -- g k",
		"--site=b --config get get g -5 -": "get --site=b --config get -- g -5 -",
		"get g --site -- -- --json -h":     "get --site -- -- g --json -h",
		"get help version":                 "get -- help version",
		"get g k -h":                       "get --help",
		"help get":                         "get --help",
		"":                                 "--help",
	} {
		got, err := arrange(commands(), strings.Fields(line))
		if strings.Join(got, " ") != want || err != nil {
			t.Errorf("%q became %q, %v", line, got, err)
		}
	}
}

func TestWrongUsageIsOneLineAndStatus2(t *testing.T) {
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "b"}})
	t.Setenv("PAXOSCP_CONFIG", c.Path)
	t.Setenv("PAXOSCP_SITE", "")
	for line, want := range map[string]string{
		"gte g k":                        `unknown command "gte"; use one of`,
		"help nothing":                   "unknown command",
		"--nope":                         `unknown flag "nope"`,
		"--json":                         "a command is missing",
		"get g k --wan V":                `unknown flag "wan"; see paxoscp get --help`,
		"get g k --site":                 "--site needs a value",
		"get g k --site z\x1b":           `no site "z\x1b"; use one of: a, b`,
		"get g k --timeout 3":            "give it a unit",
		"get g k --timeout -3s":          "negative",
		"get g k --protocol raft":        "use leader, paxos or paxos-cp",
		"get g k --log-level loud":       "use debug, info",
		"get g k --config none\x1b.yaml": `none\x1b.yaml`,
		"get g":                          "usage: paxoscp get GROUP KEY [ATTR...]",
		"put g k v":                      "not ATTR=VALUE",
		"put --quoted g k a=\"1":         "not closed",
		"put " + strings.Repeat("g", 257) + " k a=1": "257 bytes and the limit is 256",
		"scan g a b c":                         `unexpected word "c"`,
		"scan g --limit x":                     "not a whole number",
		"scan g --limit -1":                    "negative",
		"outcome g 12":                         "not a transaction id",
		"verify g h":                           "unexpected word",
		"verify --quoted ''":                   "name is empty",
		"init":                                 "too few words",
		"init a":                               "NAME=HOST:PORT",
		"init a=127.0.0.1:1":                   "exists",
		"serve":                                "use one of a, b",
		"serve --site z":                       "use one of: a, b",
		"serve --site a --store data":          "use pebble:DIR",
		"serve --site a --store=":              "--store is empty",
		"serve --site a --store hbase:x":       "hbase://ZK1",
		"serve --site a --listen 7400":         "write HOST:PORT",
		"serve --site a --address 127.0.0.1:1": "not an address of site a",
	} {
		var stdout, stderr bytes.Buffer
		status := run(t.Context(), strings.Fields(line), nil, &stdout, &stderr)
		if message := stderr.String(); status != exitUsage || stdout.Len() > 0 || strings.Count(message, "\n") != 1 || !strings.Contains(message, want) {
			t.Errorf("%.40q: status %d, output %q, error %q; want %q", line, status, &stdout, message, want)
		}
	}
	if _, err := os.Stat(filepath.Join(c.Dir, "data")); err == nil {
		t.Error("a refused serve created a store")
	}
}

func TestEveryCommandHasHelpWithAnExample(t *testing.T) {
	var check func(path []string, commands []*cli.Command)
	check = func(path []string, commands []*cli.Command) {
		for _, command := range commands {
			path := append(path[:len(path):len(path)], command.Name)
			var out bytes.Buffer
			status := run(t.Context(), append(path, "--help"), nil, &out, &out)
			if status != exitDone || !strings.Contains(out.String(), "paxoscp "+strings.Join(path, " ")) ||
				len(path) == 1 && len(command.Subcommands) == 0 && !strings.Contains(out.String(), "Example") {
				t.Errorf("%v: status %d:\n%s", path, status, &out)
			}
			check(path, command.Subcommands)
		}
	}
	check(nil, commands())
}

func TestVersionCanBeSet(t *testing.T) {
	defer func(old string) { version = old }(version)
	version = "v1.2.3"
	var out bytes.Buffer
	if status := run(t.Context(), []string{"--version"}, nil, &out, &out); status != exitDone || out.String() != "paxoscp version v1.2.3\n" {
		t.Errorf("status %d: %q", status, &out)
	}
}
