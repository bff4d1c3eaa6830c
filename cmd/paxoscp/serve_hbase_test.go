package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/testkit/hbasetest"
	"github.com/paxoscp/paxoscp/txclient"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// counterLoad adds one to a counter in each transaction, and writes a row named
// after the new count.
type counterLoad struct {
	cancel       context.CancelFunc
	workers      sync.WaitGroup
	acknowledged sync.Map // of counts
	commits      atomic.Int64
}

func startCounterLoad(t *testing.T, clients ...*txclient.Client) *counterLoad {
	ctx, cancel := context.WithCancel(t.Context())
	l := &counterLoad{cancel: cancel}
	t.Cleanup(l.stop)
	for _, client := range clients {
		l.workers.Go(func() {
			for ctx.Err() == nil {
				var count int
				err := client.Update(ctx, "g", func(tx *txclient.Tx) error {
					value, err := tx.Get("counter", "n")
					if err != nil && !errors.Is(err, txclient.ErrNotFound) {
						return err
					}
					count, _ = strconv.Atoi(string(value)) // 0 if there is none
					count++
					return errors.Join(tx.Put("counter", "n", fmt.Append(nil, count)), tx.Put(fmt.Sprint("row", count), "n", nil))
				})
				if err != nil {
					time.Sleep(20 * time.Millisecond)
					continue
				}
				if _, twice := l.acknowledged.LoadOrStore(count, true); twice {
					t.Errorf("two commits made the count %d", count)
				}
				l.commits.Add(1)
			}
		})
	}
	return l
}

func (l *counterLoad) awaitCommits(t *testing.T, n int64) {
	t.Helper()
	goal := l.commits.Load() + n
	clitest.Eventually(t, "further commits", func() bool { return l.commits.Load() >= goal })
}

func (l *counterLoad) stop() {
	l.cancel()
	l.workers.Wait()
}

// check ends the load, and looks for every commit that was acknowledged.
func (l *counterLoad) check(t *testing.T, c *clitest.Cluster) {
	t.Helper()
	l.stop()
	rows := c.Run("scan", "g", "row").Want(0)
	for count := range l.acknowledged.Range {
		rows.Want(0, fmt.Sprintf("row%d n=", count))
	}
	c.Verify().Want(0)
}

func TestTwoServicesShareASitesHBase(t *testing.T) {
	url := hbasetest.Shared(t)
	t.Parallel()
	// With two sites, nothing commits without the shared one's vote.
	c := clitest.New(t, clitest.Options{Sites: []string{"a", "a", "b"}, Timeout: 2 * time.Second})
	addresses := c.Config.Sites[0].Addresses
	first := c.Serve("a", "--store", url)
	second := c.Serve("a", "--store", url, "--address", addresses[1])
	c.ServeAll()

	// One client knows only the second service, so that both work at once.
	narrow := c.Config
	narrow.Sites = []txclient.Site{{Name: "a", Addresses: addresses[1:]}, c.Config.Sites[1]}
	direct, err := txclient.New(t.Context(), narrow, txclient.WithProtocol(txclient.PaxosCP))
	mustSucceed(t, err)
	defer direct.Close()
	load := startCounterLoad(t, c.Client("a"), c.Client("b"), direct)
	load.awaitCommits(t, 20)
	first.Kill()
	load.awaitCommits(t, 10)
	c.Serve("a", "--store", url)
	second.Kill()
	load.awaitCommits(t, 10)
	load.check(t, c)
}

func TestKillingHBaseLosesNoCommitOfAService(t *testing.T) {
	t.Parallel()
	instance := hbasetest.Start(t, hbasetest.Options{})
	// With one site, HBase holds the only copy.
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}, Timeout: 2 * time.Second})
	c.Serve("a", "--store", instance.URL("paxoscp"))
	c.ServeAll()
	load := startCounterLoad(t, c.Client("a"), c.Client("a", txclient.WithProtocol(txclient.PaxosCP)))
	load.awaitCommits(t, 30)
	instance.Kill()
	// The service goes too, or its memory could make up for a loss.
	c.Kill("a")
	instance.Restart()
	c.Restart("a")
	load.awaitCommits(t, 10)
	load.check(t, c)
}

func TestServeExitsIfItsStoreIsReplaced(t *testing.T) {
	url := hbasetest.Shared(t)
	t.Parallel()
	c := clitest.New(t, clitest.Options{Sites: []string{"a"}})
	service := c.Serve("a", "--store", url)
	c.ServeAll()
	behind, err := openStore(t.Context(), url, nil)
	mustSucceed(t, err)
	defer behind.Close()
	clitest.Eventually(t, "the store to lose its identity", func() bool {
		identity, err := behind.Load(t.Context(), "site")
		mustSucceed(t, err)
		// The format's number, and nothing else.
		swapped, err := behind.Swap(t.Context(), "site", identity.Revision, store.Change{Head: []byte{8, 1}})
		mustSucceed(t, err)
		return swapped
	})
	service.Wait().Want(1, "paxoscp: the store was emptied or replaced")
}
