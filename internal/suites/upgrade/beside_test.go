package upgrade

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

var protocols = []string{"leader", "paxos", "paxos-cp"}

func TestReleasedClientsBesideTheNewFeatures(t *testing.T) {
	t.Parallel()
	c := clitest.Start(t, sites...)
	c.Released().Run("--version").Want(0)
	testReleasedClientsMeetALock(t, c)
	testReleasedClientsUnderLoad(t, c)
	c.Verify().Want(0)
}

// abandon has two groups vote on a transaction that writes some rows of the first, and leaves
// the resolves to the services' timers. With lost set, the second group never hears of it.
func abandon(t *testing.T, c *clitest.Cluster, group txlog.Group, lost bool, keys ...string) txlog.ID {
	link, err := peers.Open(t.Context(), peers.Options{Cluster: c.Config, Self: peers.Service{Site: "a"}})
	if err != nil {
		t.Fatal(err)
	}
	defer link.Close()
	life, stop := context.WithCancel(t.Context())
	defer stop()
	router := peers.NewRouter(life, link)
	ask := func(req wire.Request) (reply *wire.Reply) {
		clitest.Eventually(t, "an answer", func() bool {
			reply, err = router.Do(life, &req)
			return err == nil && !reply.Waiting
		})
		return reply
	}
	across := wire.Across{Age: txlog.Age{Start: time.Now().UnixMicro(), Owner: 1}, Work: make([]wire.Work, 2)}
	rand.Read(across.Nonce[:])
	for _, name := range []txlog.Group{group, group + "2"} {
		across.Manifest = append(across.Manifest, txlog.Share{Group: name, Begin: ask(wire.Request{Group: name, Begin: &wire.Begin{Confirm: true}}).Chain.Position, Writes: true})
	}
	for _, key := range keys {
		across.Work[0].Writes = append(across.Work[0].Writes, txlog.Write{Key: key, Attr: "a", Value: []byte("across")})
	}
	across.Work[1].Writes = across.Work[0].Writes
	// The first group's timer starts last.
	for i := 1; i >= 0; i-- {
		if i == 1 && lost {
			continue
		}
		if verdict := ask(wire.Request{Group: across.Manifest[i].Group, Commit: &wire.Commit{Tx: across.Part(i)}}).Verdict; verdict.Fate != txlog.Committed {
			// On a slow machine, the services may give up on the other part first.
			return abandon(t, c, group, lost, keys...)
		}
	}
	return across.Part(0).ID
}

func testReleasedClientsMeetALock(t *testing.T, c *clitest.Cluster) {
	released := c.Released()
	for _, group := range []string{"done", "done2", "lost", "lost2"} {
		c.Run("put", group, "k", "a=before").Want(0)
	}
	committed := abandon(t, c, "done", false, append([]string{"k"}, protocols...)...)
	aborted := abandon(t, c, "lost", true, "k")

	// All of these start after the one has committed, and before either is resolved.
	start := func(args ...string) *clitest.Process { return released.Spawn(append(args, "--timeout", "1m")...) }
	get, getLost := start("get", "done", "k"), start("get", "lost", "k")
	outcome, outcomeLost := start("outcome", "done", committed.Text("done")), start("outcome", "lost", aborted.Text("lost"))
	backup := start("backup", "locked.backup", "--group", "done")
	puts := map[string]*clitest.Process{}
	for _, protocol := range protocols {
		puts[protocol] = start("put", "done", protocol, "a=released", "--protocol", protocol)
	}

	get.Wait().Want(0, "k a=across")
	getLost.Wait().Want(0, "k a=before")
	outcome.Wait().Want(0, "committed")
	outcomeLost.Wait().Want(3, "aborted")
	if result := backup.Wait(); result.Status != 0 {
		result.Want(1, "too old")
	} else if file, err := os.ReadFile(filepath.Join(c.Dir, "locked.backup")); err != nil || strings.Contains(string(file), "before") {
		t.Errorf("the backup lacks a commit: %q, %v", file, err)
	}
	for protocol, put := range puts {
		want := map[bool]string{true: "a=released", false: "a=across"}[settle(released, "done", put.Wait())]
		c.Run("get", "done", protocol).Want(0, want)
	}
}

// settle reports whether a released command's transaction committed. If not, it must have
// been aborted, or refused with the reason.
func settle(released *clitest.Shell, group string, result clitest.Result) bool {
	released.T.Helper()
	if result.Status == 4 {
		_, id, _ := strings.Cut(result.Stdout, "unknown, id ")
		result = released.Run("outcome", group, strings.TrimSpace(id), "--timeout", "1m")
	}
	if result.Status != 0 && result.Status != 3 && !says(result, "this client's release cannot") && !says(result, "too old") {
		released.T.Fatalf("it failed for no reason that a user could act on: %v", result)
	}
	return result.Status == 0
}

// In group eu, the attributes left, sent, added and moved of one row always add up to 0. New
// clients raise sent across groups and added by increments. Released ones raise moved.
func testReleasedClientsUnderLoad(t *testing.T, c *clitest.Cluster) {
	shift := func(tx *txclient.Tx, to string) error {
		return errors.Join(tx.Add("k", "left", -1), tx.Add("k", to, 1), tx.Add("k", "moved", 0))
	}
	var sent, added atomic.Int64
	steps := map[*atomic.Int64]func(*txclient.Across) error{
		&sent: func(txs *txclient.Across) error {
			return errors.Join(shift(txs.Group("eu"), "sent"), txs.Group("us").Add("k", "got", 1))
		},
		&added: func(txs *txclient.Across) error { return shift(txs.Group("eu"), "added") },
	}
	var stopping atomic.Bool
	var load sync.WaitGroup
	stop := func() {
		stopping.Store(true)
		load.Wait()
	}
	defer stop()
	client := c.Client("b")
	for count, step := range steps {
		load.Go(func() {
			// The pauses let a released transaction win now and then.
			for ; !stopping.Load(); time.Sleep(40 * time.Millisecond) {
				if err := client.UpdateAcross(t.Context(), step); err != nil {
					t.Error(err)
					return
				}
				count.Add(1)
			}
		})
	}
	clitest.Eventually(t, "the load", func() bool { return sent.Load() > 0 && added.Load() > 0 })

	released, moved := c.Released(), int64(0)
	move := func(protocol string) (committed bool) {
		acknowledged := sent.Load()
		txn := released.Spawn("txn", "eu", "--protocol", protocol, "--timeout", "1m")
		if row := readRow(t, txn); row != nil {
			if row["left"]+row["sent"]+row["added"]+row["moved"] != 0 || row["sent"] < acknowledged || row["moved"] != moved {
				t.Fatalf("a released client read %v, after %d were sent and %d moved", row, acknowledged, moved)
			}
			txn.Ask(fmt.Sprintf("put k left=%q moved=%q", txlog.Integer(row["left"]-1), txlog.Integer(row["moved"]+1)))
			txn.TryAsk("commit")
		}
		if committed = settle(released, "eu", txn.Wait()); committed {
			moved++
		}
		return committed
	}
	for range 5 {
		for _, protocol := range protocols {
			move(protocol)
		}
	}
	stop()
	for _, protocol := range protocols {
		clitest.Eventually(t, "a commit under "+protocol+" once the load has ended", func() bool { return move(protocol) })
	}
	for attr, want := range map[string]int64{"left": -sent.Load() - added.Load() - moved, "sent": sent.Load(), "added": added.Load(), "moved": moved} {
		c.Run("add", "eu", "k", attr, "0", "--json").Want(0, fmt.Sprintf(`"value":%d}`, want))
	}
	c.Run("add", "us", "k", "got", "0", "--json").Want(0, fmt.Sprintf(`"value":%d}`, sent.Load()))
}

// readRow has a txn command read row k, which holds integers. It returns nil if the command ends.
func readRow(t *testing.T, txn *clitest.Process) map[string]int64 {
	answer, answered := txn.TryAsk("get k")
	if !answered {
		return nil
	}
	row := map[string]int64{}
	for rest := strings.TrimPrefix(answer, "k "); rest != ""; {
		attr, after, _ := strings.Cut(rest, "=")
		quoted, err := strconv.QuotedPrefix(after)
		if err != nil {
			t.Fatalf("cannot read the row %s", answer)
		}
		value, _ := strconv.Unquote(quoted)
		row[attr], _ = txlog.IntegerOf([]byte(value))
		rest = strings.TrimSpace(after[len(quoted):])
	}
	return row
}
