package fleet

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/paxoscp/paxoscp/internal/testkit/bank"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
)

// Check ends a run whose tellers have stopped. It checks the bank, the replicas
// and the services' logs. A logged error fails too, since that is how a service
// reports logs that differ or a store that forgot its votes.
func (f *Fleet) Check(b *bank.Bank) {
	b.Check()
	f.Verify(f.Cluster.Shell)
	f.CheckAlive()
	for _, alarm := range []string{"level=error", "panic: ", "fatal error: ", "WARNING: DATA RACE"} {
		if n := f.TimesLogged(alarm); n > 0 {
			f.T.Errorf("the services logged %q %d times", alarm, n)
		}
	}
}

// Verify demands that the command of that name finds the same rows at every site.
func (f *Fleet) Verify(shell *clitest.Shell) {
	var summary struct {
		Rows  int
		Sites []string
	}
	result := shell.Verify("--json")
	result.Decode(&summary)
	if result.Want(0); summary.Rows == 0 || len(summary.Sites) != len(f.Cluster.Config.Sites) {
		f.T.Errorf("want rows compared at every site, got %v", result)
	}
}

// CheckAlive fails the test if a service has ended unasked.
func (f *Fleet) CheckAlive() {
	for _, s := range f.Services {
		if !s.down && s.Process().Exited() {
			log := s.Wait().Stderr
			f.T.Errorf("service %s died by itself:\n%s", s.Name, log[max(0, len(log)-4000):])
		}
	}
}

// TimesLogged counts a text in the logs of all processes.
func (f *Fleet) TimesLogged(text string) (n int) {
	for _, s := range f.Services {
		for _, life := range s.lives {
			n += strings.Count(life.Stderr(), text)
		}
	}
	return n
}

// KeepEvidence writes the journal, the logs and the history to a folder that outlasts the test.
func (f *Fleet) KeepEvidence(b *bank.Bank) {
	dir, err := os.MkdirTemp("", "paxoscp-evidence-")
	f.must(err)
	files := map[string]string{"journal.log": strings.Join(f.journal, "\n") + "\n"}
	for _, s := range f.Services {
		var log strings.Builder
		for _, life := range s.lives {
			fmt.Fprintf(&log, "--- process %d\n%s", life.Pid(), life.Stderr())
		}
		files[s.Name+".log"] = log.String()
	}
	txns, err := json.Marshal(b.History())
	f.must(err)
	files["history.json"] = string(txns)
	for name, text := range files {
		f.must(os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	f.T.Logf("the logs and the history are in %s", dir)
}
