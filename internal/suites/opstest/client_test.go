package opstest

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/txclient"
)

// lastingClient is a client that stays open throughout a procedure, and counts its
// commits in a group of its own.
type lastingClient struct {
	*txclient.Client
	rig   *rig
	group string
	count int
}

// lastingClients holds a client of each protocol that follows a file, and one of each
// that was configured in code. All are in site a.
type lastingClients struct {
	rig            *rig
	path           string
	byFile, byCode []*lastingClient
}

// withLastingClients runs a procedure in virtual time, on sites a, b and c.
func withLastingClients(t *testing.T, procedure func(*rig, *lastingClients)) {
	t.Parallel()
	simulated(t, func(r *rig) {
		r.form("a", "b", "c")
		clients := &lastingClients{rig: r, path: filepath.Join(r.T.TempDir(), "cluster.yaml")}
		r.Must(cluster.Create(clients.path, r.Config))
		for _, p := range protocols {
			opened, err := txclient.Open(r.On("client-a"), clients.path, txclient.WithProtocol(p))
			r.Must(err)
			r.T.Cleanup(func() { opened.Close() })
			clients.byFile = append(clients.byFile, &lastingClient{Client: opened, rig: r, group: "file " + string(p)})
			clients.byCode = append(clients.byCode, &lastingClient{Client: r.client("a", txclient.WithProtocol(p)), rig: r, group: "code " + string(p)})
		}
		wantCommits(clients.all())
		procedure(r, clients)
	})
}

func (c *lastingClients) all() []*lastingClient { return slices.Concat(c.byFile, c.byCode) }

// copyFile gives the clients the operator's files, and the time to notice.
func (c *lastingClients) copyFile() {
	c.rig.Must(errors.Join(os.Remove(c.path), os.Remove(cluster.KeyPath(c.path))))
	c.rig.Must(cluster.Create(c.path, c.rig.Config))
	c.rig.sleep(3 * time.Second)
}

// increment also checks that the counter has all of the client's commits.
func (c *lastingClient) increment(limit time.Duration) error {
	ctx, cancel := context.WithTimeout(c.rig.ctx, limit)
	defer cancel()
	var read string
	err := c.Update(ctx, c.group, func(tx *txclient.Tx) error {
		value, _ := tx.Get("counter", "v") // A failure fails the Update.
		read = string(value)
		return tx.Put("counter", "v", []byte(strconv.Itoa(c.count+1)))
	})
	if err != nil {
		return err
	}
	if got, _ := strconv.Atoi(read); got != c.count {
		c.rig.T.Errorf("%s: the counter is %q after %d commits", c.group, read, c.count)
	}
	c.count++
	return nil
}

// wantCommits expects each client's very next transaction to commit.
func wantCommits(clients []*lastingClient) {
	for _, c := range clients {
		c.rig.T.Helper()
		if err := c.increment(20 * time.Second); err != nil {
			c.rig.T.Fatalf("%s: %v", c.group, err)
		}
	}
}

// wantAdvice expects each client to fail with advice, even under a short deadline
// once it has had the time to find out.
func wantAdvice(clients []*lastingClient, kind error, advice ...string) {
	for _, c := range clients {
		t := c.rig.T
		t.Helper()
		for _, limit := range []time.Duration{5 * time.Second, time.Second / 2} {
			err := c.increment(limit)
			if !errors.Is(err, kind) {
				t.Fatalf("%s: got %v, want %v", c.group, err, kind)
			}
			wantText(t, err, advice...)
		}
	}
}

const (
	adviceInCode = "open a new client with the current ones"
	adviceInFile = "cluster.yaml and its key file up to date"
)

// reload gives the running services the operator's file.
func (r *rig) reload() {
	for _, host := range r.Running() {
		r.Must(r.Service(host).Reload(r.Config))
	}
}

func TestClientOutlivesRestarts(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		sites := []string{"a", "b", "c"}
		for _, site := range sites {
			r.stop(site)
			wantCommits(clients.all())
			r.Start(site)
		}
		for _, site := range sites {
			r.stop(site)
		}
		wantAdvice(clients.byCode, txclient.ErrUnavailable, "if the services are running")
		r.Start(sites...)
		wantCommits(clients.all())
	})
}

func TestClientFollowsSitesWithoutItsFile(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		r.empty("a")
		r.Start("a")
		wantCommits(clients.all())
		r.rebuild("a")
		wantCommits(clients.all())
		for _, change := range [][2]string{{"d", "a"}, {"e", "b"}, {"f", "c"}} {
			r.add(change[0])
			r.remove(change[1])
			wantCommits(clients.all())
			r.empty(change[1])
			wantCommits(clients.all())
		}
	})
}

func TestIdleClientLosesAllItsSites(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		for _, change := range [][2]string{{"d", "a"}, {"e", "b"}, {"f", "c"}} {
			r.add(change[0])
			r.remove(change[1])
			r.empty(change[1])
		}
		wantAdvice(clients.byCode, txclient.ErrUnavailable, adviceInCode)
		wantAdvice(clients.byFile, txclient.ErrUnavailable, adviceInFile)
		clients.copyFile()
		wantCommits(clients.byFile)
	})
}

// move gives a site another port.
func (r *rig) move(name string) {
	r.stop(name)
	r.Config.Sites = slices.Clone(r.Config.Sites)
	r.Config.Sites[slices.IndexFunc(r.Config.Sites, func(s cluster.Site) bool { return s.Name == name })].Addresses = []string{hostOf(name) + ":7500"}
	r.reload()
	r.Start(name)
}

func TestClientAndSitesThatMove(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		r.move("a")
		wantCommits(clients.all())

		// One site is enough to reach a leader, but not to run Paxos.
		r.move("b")
		wantCommits(clients.byCode[:1])
		for _, c := range clients.byCode[1:] {
			// With no granter there, no lone vote is left for the services to finish.
			elsewhere := &lastingClient{Client: c.Client, rig: r, group: "new"}
			wantText(r.T, elsewhere.increment(5*time.Second), adviceInCode)
		}

		r.move("c")
		wantAdvice(clients.byCode[:1], txclient.ErrUnavailable, adviceInCode)
		clients.copyFile()
		wantCommits(clients.byFile)
	})
}

func TestClientAndKeyRotation(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		old, next := r.Config.Keys[0], cluster.New(nil).Keys[0]
		for _, keys := range [][]cluster.Key{{old, next}, {next, old}, {next}} {
			wantCommits(clients.all())
			r.Config.Keys = keys
			r.reload()
			clients.copyFile()
		}
		wantCommits(clients.byFile)
		wantAdvice(clients.byCode, txclient.ErrUnavailable, adviceInCode)

		// A whole rotation, of which the clients' file hears only afterwards.
		r.Config.Keys = cluster.New(nil).Keys
		r.reload()
		wantAdvice(clients.byFile, txclient.ErrUnavailable, adviceInFile)
		clients.copyFile()
		wantCommits(clients.byFile)
	})
}

func TestClientOutlivesCollection(t *testing.T) {
	withLastingClients(t, func(r *rig, clients *lastingClients) {
		other := r.client("b")
		for _, c := range clients.all() {
			open, err := c.Begin(r.ctx, c.group)
			r.Must(err)
			for range 2 {
				r.Must(other.Update(r.ctx, c.group, func(tx *txclient.Tx) error { return tx.Put("other", "v", nil) }))
			}
			r.collect(c.group, 0)
			if _, err := open.Get("counter", "v"); !errors.Is(err, txclient.ErrTooOld) {
				r.T.Errorf("%s: got %v from a collected position", c.group, err)
			}
		}
		wantCommits(clients.all())
	})
}
