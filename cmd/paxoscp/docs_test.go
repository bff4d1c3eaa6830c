package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

func readPage(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

// manual returns the paths of the README and of the pages under docs.
func manual(t *testing.T) []string {
	pages, err := filepath.Glob("../../docs/*.md")
	if err != nil || len(pages) == 0 {
		t.Fatalf("found the pages %v: %v", pages, err)
	}
	return append(pages, "../../README.md")
}

func TestManualLinksLeadSomewhere(t *testing.T) {
	link := regexp.MustCompile(`\]\(([^):#]*)(?:#([^)]*))?\)`)
	heading, dropped := regexp.MustCompile(`(?m)^#+ (.*)$`), regexp.MustCompile(`[^\w -]`)
	for _, page := range manual(t) {
		for _, found := range link.FindAllStringSubmatch(readPage(t, page), -1) {
			target := page
			if found[1] != "" {
				target = filepath.Join(filepath.Dir(page), found[1])
			}
			_, err := os.Stat(target)
			leads := err == nil && found[2] == ""
			if err == nil && !leads {
				for _, h := range heading.FindAllStringSubmatch(readPage(t, target), -1) {
					leads = leads || found[2] == strings.ReplaceAll(dropped.ReplaceAllString(strings.ToLower(h[1]), ""), " ", "-")
				}
			}
			if !leads {
				t.Errorf("%s: %s leads nowhere", page, found[0])
			}
		}
	}
}

func TestManualNamesOnlyRealCommandsAndFlags(t *testing.T) {
	line := regexp.MustCompile("(?m)(?:^ *|^\\$ |\\| |`|scripts/cluster at \\w+ )paxoscp ([a-z]+ [^`#|>&\n]*)")
	all, count := commands(), 0
	equip(all)
	for _, page := range manual(t) {
		// Prose may begin with the project's name, so only code counts.
		for _, code := range regexp.MustCompile("(?s)```(?:sh|console)\n.*?```|```.*?```|`[^`]*`").FindAllString(readPage(t, page), -1) {
			if strings.HasPrefix(code, "```\n") {
				continue
			}
			for _, found := range line.FindAllStringSubmatch(code, -1) {
				count++
				if _, err := arrange(all, strings.Fields(strings.Replace(found[1], "COMMAND", "put", 1))); err != nil {
					t.Errorf("%s: paxoscp %s: %v", page, found[1], err)
				}
			}
		}
	}
	if count < 40 {
		t.Errorf("found only %d commands", count)
	}
}

func TestBackupPageShowsWhatItsCommandsPrint(t *testing.T) {
	t.Parallel()
	old, fresh := clitest.Start(t, "a"), clitest.Start(t, "a")
	if err := os.Symlink(fresh.Dir, filepath.Join(old.Dir, "new")); err != nil {
		t.Fatal(err)
	}
	varying := regexp.MustCompile(`[0-9a-f]{16,}|\d{4}-\S+Z`)
	blocks := regexp.MustCompile("(?s)```console\n\\$ (.*?)```").FindAllStringSubmatch(readPage(t, "../../docs/backup.md"), -1)
	if len(blocks) == 0 {
		t.Fatal("the page has no transcript")
	}
	for _, block := range blocks {
		for step := range strings.SplitSeq(block[1], "$ ") {
			command, want, _ := strings.Cut(step, "\n")
			cmd := exec.CommandContext(t.Context(), "sh", "-c", `paxoscp() { "$0" "$@"; }; `+command, clitest.Binary(t))
			cmd.Dir, cmd.Env = old.Dir, []string{"PATH=" + os.Getenv("PATH")}
			out, err := cmd.CombinedOutput()
			got := varying.ReplaceAllString(string(out), "")
			// A slow run adds lines of progress.
			for line := range strings.Lines(varying.ReplaceAllString(want, "")) {
				if err != nil || !strings.Contains(got, line) {
					t.Fatalf("%s: %v\ngot:\n%swant:\n%s", command, err, out, want)
				}
			}
		}
	}
}
