package opstest

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const adviceToReopen = "close it and open another"

func quiet(string, txlog.Group) bulk.Progress { return bulk.Quiet }

func (r *rig) bulk() *bulk.Cluster {
	link, err := bulk.Open(r.On("operator"), bulk.Options{Cluster: r.Config, Logger: &logrus.Logger{Out: io.Discard}})
	r.Must(err)
	r.T.Cleanup(func() { link.Close() })
	return link
}

// backUp saves the clients' groups, and returns the file.
func (r *rig) backUp(clients []*lastingClient) string {
	var groups []txlog.Group
	for _, c := range clients {
		groups = append(groups, txlog.Group(c.group))
	}
	path := filepath.Join(r.T.TempDir(), "backup")
	_, err := backup.Create(r.ctx, r.bulk(), path, backup.Origin{}, groups, quiet)
	r.Must(err)
	return path
}

// restoreAnew replaces the cluster by a new one of the named sites, under the id
// and keys of the operator's file, and restores a backup there.
func (r *rig) restoreAnew(path string, sites ...string) {
	r.emptyAll()
	r.sleep(2 * r.Config.Timeout)
	r.Config.Sites = nil
	r.form(sites...)
	in, err := os.Open(path)
	r.Must(err)
	defer in.Close()
	file, err := backup.Check(r.ctx, in, quiet)
	r.Must(err)
	r.Must(backup.Restore(r.ctx, r.bulk(), file.Groups, quiet))
}

// outgrow makes the new logs longer than any that the clients have seen.
func (r *rig) outgrow(clients []*lastingClient) {
	other := r.client("a")
	for _, c := range clients {
		for range 6 {
			r.Must(other.Update(r.ctx, c.group, func(tx *txclient.Tx) error { return tx.Put("other", "v", nil) }))
		}
	}
}

// wantRestored checks that new clients find the counters as they were backed up.
func (r *rig) wantRestored(clients []*lastingClient, count int) {
	for _, c := range clients {
		wantCommits([]*lastingClient{{Client: r.client("a"), rig: r, group: c.group, count: count}})
	}
}

func TestClientNoticesARestoreUnderItsIDAndKey(t *testing.T) {
	for name, sites := range map[string][]string{"the same sites": {"a", "b", "c"}, "fewer sites": {"a"}} {
		t.Run(name, func(t *testing.T) {
			withLastingClients(t, func(r *rig, clients *lastingClients) {
				unused := &lastingClient{Client: r.client("a"), rig: r, group: "unused"}
				saved := r.backUp(clients.all())
				wantCommits(clients.all())
				r.restoreAnew(saved, sites...)
				wantAdvice(clients.all(), txclient.ErrReplaced, adviceToReopen)
				r.outgrow(clients.all())
				wantAdvice(clients.all(), txclient.ErrReplaced, adviceToReopen)
				r.wantRestored(clients.all(), 1)
				wantCommits([]*lastingClient{unused})
			})
		})
	}
}

func TestClientNoticesARestoreUnderAnotherIDOrKey(t *testing.T) {
	for name, change := range map[string]func(c *cluster.Config, other cluster.Config){
		"id":   func(c *cluster.Config, other cluster.Config) { c.ID = other.ID },
		"key":  func(c *cluster.Config, other cluster.Config) { c.Keys = other.Keys },
		"both": func(c *cluster.Config, other cluster.Config) { c.ID, c.Keys = other.ID, other.Keys },
	} {
		t.Run(name, func(t *testing.T) {
			withLastingClients(t, func(r *rig, clients *lastingClients) {
				saved := r.backUp(clients.all())
				change(&r.Config, cluster.New(nil))
				r.restoreAnew(saved, "a", "b", "c")
				wantAdvice(clients.byCode, txclient.ErrUnavailable, adviceInCode)
				wantAdvice(clients.byFile, txclient.ErrUnavailable, adviceInFile)
				clients.copyFile()
				wantAdvice(clients.byFile, txclient.ErrReplaced, adviceToReopen)
			})
		})
	}
}

func TestClientStaysWithItsClusterUnderAForeignFile(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		r.Config.ID, r.Config.Keys = "another", cluster.New(nil).Keys
		clients.copyFile()
		wantCommits(clients.byFile)
	})
}

// Each of these would get a plausible answer from the new log.
func TestNothingOfTheOldClusterCountsInTheNew(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		begin := func(c *lastingClient) *txclient.Tx {
			tx, err := c.Begin(r.ctx, c.group)
			r.Must(err)
			return tx
		}
		var checks []func() error
		for _, c := range clients.byCode {
			done, err := c.Transact(r.ctx, c.group, func(tx *txclient.Tx) error { return tx.Put("other", "v", nil) })
			r.Must(err)
			reader, writer := begin(c), begin(c)
			r.Must(writer.Put("counter", "v", []byte("from the old cluster")))
			checks = append(checks, func() error {
				_, err := writer.Commit(r.ctx)
				return err
			}, func() error {
				_, err := reader.Get("counter", "v")
				return err
			}, func() error {
				_, err := c.Outcome(r.ctx, c.group, done.ID)
				if !errors.Is(err, txclient.ErrUnknownOutcome) {
					r.T.Errorf("%s: the outcome is %v", c.group, err)
				}
				return err
			})
		}
		r.restoreAnew(r.backUp(clients.byCode), "a", "b", "c")
		r.outgrow(clients.byCode)
		for i, check := range checks {
			if err := check(); !errors.Is(err, txclient.ErrReplaced) || errors.Is(err, txclient.ErrConflict) {
				r.T.Errorf("check %d: got %v", i, err)
			}
		}
		r.wantRestored(clients.byCode, 1)
	})
}

// The commits are blind, so the new cluster would have no reason to refuse them.
func TestCommitInDoubtNeverReachesTheNewCluster(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		saved := r.backUp(clients.byCode)
		var open []*txclient.Tx
		for _, c := range clients.byCode {
			tx, err := c.Begin(r.ctx, c.group)
			r.Must(err)
			r.Must(tx.Put("counter", "v", []byte("100")))
			open = append(open, tx)
		}
		r.emptyAll()
		ended := make(chan error)
		for _, tx := range open {
			go func() {
				_, err := tx.Commit(r.ctx)
				ended <- err
			}()
		}
		// The clients see the new cluster only once its logs have caught up.
		for _, site := range r.Config.Sites {
			r.Net.Cut("client-a", hostOf(site.Name))
		}
		r.restoreAnew(saved, "a", "b", "c")
		r.Net.Heal()
		for range open {
			// A proposer that has had no promise has sent nothing.
			if err := <-ended; !errors.Is(err, txclient.ErrReplaced) && !errors.Is(err, txclient.ErrUnavailable) || errors.Is(err, txclient.ErrConflict) {
				r.T.Errorf("got %v", err)
			}
		}
		r.sleep(5 * time.Second)
		r.wantRestored(clients.byCode, 1)
	})
}

// The client's timeout is so long that it commits without asking a service first.
func TestProposerReadsNoVerdictFromTheNewLog(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		counters, config := clients.byCode[:1], r.Config
		config.Timeout = time.Minute
		client, err := txclient.New(r.On("client-a"), config, txclient.WithProtocol(txclient.Paxos))
		r.Must(err)
		defer client.Close()
		tx, err := client.Begin(r.ctx, counters[0].group)
		r.Must(err)
		r.Must(tx.Put("counter", "v", []byte("100")))
		r.restoreAnew(r.backUp(counters), "a", "b", "c")
		r.outgrow(counters)
		if _, err := tx.Commit(r.ctx); !errors.Is(err, txclient.ErrReplaced) || errors.Is(err, txclient.ErrConflict) {
			r.T.Errorf("got %v", err)
		}
	})
}

// A site that formed a cluster of its own is a mistake that operators make.
func TestOneStrangerIsPassedOver(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		r.empty("a")
		r.serveAlone("a")
		wantCommits(clients.all())
	})
}

// Operators are told not to do this, and no peer is left to notice.
func TestClientSaysThatAllStoresWereRolledBack(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		r.verify()
		old := map[string]*memstore.Disk{}
		for name, disk := range r.Disks {
			old[name] = disk.Clone()
		}
		wantCommits(clients.all())
		r.sleep(time.Second) // or a decision that is still on its way mends the log
		for name := range old {
			r.stop(name)
		}
		r.Disks = old
		for name := range old {
			r.Start(name)
		}
		wantAdvice(clients.all(), txclient.ErrInvalid, "has seen commits that are gone")
	})
}
