package scenario

import (
	"errors"
	"fmt"
	"strconv"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// anomaly is two transactions of which at most one may commit. Each writes the
// row that it returns.
type anomaly [2]func(*Tx) string

func missingAttribute(read, write string) func(*Tx) string {
	return func(tx *Tx) string {
		tx.Expect(read, Absent).Set(write, "1")
		return write
	}
}

func missingRow(read, write string) func(*Tx) string {
	return func(tx *Tx) string {
		if _, err := tx.GetRow(read); !errors.Is(err, txclient.ErrNotFound) {
			tx.Cluster.T.Fatalf("row %s: %v", read, err)
		}
		tx.Set(write, "1")
		return write
	}
}

func countInto(from, to, write string) func(*Tx) string {
	return func(tx *Tx) string {
		count := 0
		for _, err := range tx.Scan(from, to, 0) {
			tx.Cluster.Must(err)
			count++
		}
		tx.Set(write, strconv.Itoa(count))
		return write
	}
}

var (
	skewOnAttributes = anomaly{missingAttribute("b", "a"), missingAttribute("a", "b")}
	skewOnRows       = anomaly{missingRow("b", "a"), missingRow("a", "b")}
	phantom          = anomaly{countInto("k0", "k3", "k1"), countInto("k1", "k4", "k2")}
)

func TestCaseWriteSkewOnAbsentAttributes(t *testing.T) { forceEveryWay(t, skewOnAttributes) }
func TestCaseWriteSkewOnAbsentRows(t *testing.T)       { forceEveryWay(t, skewOnRows) }
func TestCasePhantom(t *testing.T)                     { forceEveryWay(t, phantom) }

// pair is an anomaly's transactions, ready to commit.
type pair struct {
	clients [2]*Client
	txs     [2]*Tx
	rows    [2]string
}

func (a anomaly) prepare(c *Cluster, p txclient.Protocol, secondSite string) pair {
	open(c)
	both := pair{clients: [2]*Client{c.Client("a", p), c.Client(secondSite, p)}}
	both.clients[0].Set("k0", "1", "k3", "1")
	c.Converge()
	for i, client := range both.clients {
		both.txs[i] = client.Start()
		both.rows[i] = a[i](both.txs[i])
	}
	return both
}

func (p pair) expectOnly(c *Cluster, winner int) {
	c.T.Helper()
	expectEverywhere(c, p.rows[winner], "1", p.rows[1-winner], Absent)
}

func forceEveryWay(t *testing.T, a anomaly) {
	t.Run("promotion", func(t *testing.T) {
		RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
			both := a.prepare(c, p, "b")
			both.txs[0].MustCommit()
			both.txs[1].MustAbort()
			both.expectOnly(c, 0)
		})
	})
	t.Run("race", func(t *testing.T) {
		RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
			both := a.prepare(c, p, "b")
			first, second := both.txs[0].InBackground(), both.txs[1].InBackground()
			c.Must(first().Err)
			c.ExpectAborted(second().Err)
			both.expectOnly(c, 0)
		})
	})
	t.Run("combination", func(t *testing.T) {
		Run(t, Layout{Even: true}, func(c *Cluster) {
			both := a.prepare(c, txclient.PaxosCP, "b")
			id := strand(c, both.clients[0], txclient.PaxosCP, both.txs[0])
			c.Heal()
			// All three promise, so the choice is free and the lone vote a candidate.
			if got := both.txs[1].MustCommit(); got.Position != 2 || got.Combined {
				c.T.Fatalf("got %+v, want position 2 alone", got)
			}
			_, err := both.clients[1].Outcome(c.Context(), Group, id)
			c.ExpectAborted(err)
			both.expectOnly(c, 1)
		})
	})
	t.Run("one leader batch", func(t *testing.T) {
		Run(t, Layout{}, func(c *Cluster) { forceIntoOneBatch(c, a.prepare(c, txclient.Leader, "a")) })
	})
}

// forceIntoOneBatch fills the leader's pipeline, so that what follows has to wait
// in one batch. A bystander that comes last shows that it did.
func forceIntoOneBatch(c *Cluster, both pair) {
	const fillers = 30
	var txs []*Tx
	for i := range fillers + 1 {
		txs = append(txs, both.clients[0].Start(txclient.LocalRead()).Set(fmt.Sprint("other", i), "1"))
	}
	var endings []func() Ending
	for _, tx := range append(txs[1:], both.txs[0], both.txs[1], txs[0]) {
		endings = append(endings, tx.InBackground())
		time.Sleep(100 * time.Microsecond)
	}
	first, second, bystander := endings[fillers](), endings[fillers+1](), endings[fillers+2]()
	c.Must(errors.Join(first.Err, bystander.Err))
	if first.Position != bystander.Position || !first.Combined {
		c.T.Fatalf("the script needs one batch, but got %+v and %+v", first, bystander)
	}
	c.ExpectAborted(second.Err)
	both.expectOnly(c, 0)
}

func TestStrandedTransactionIsCombined(t *testing.T) {
	Run(t, Layout{Even: true}, func(c *Cluster) {
		// Only one order serializes these: the stranded one reads nothing.
		harmless := anomaly{func(tx *Tx) string { tx.Set("a", "1"); return "a" }, missingAttribute("a", "b")}
		both := harmless.prepare(c, txclient.PaxosCP, "b")
		id := strand(c, both.clients[0], txclient.PaxosCP, both.txs[0])
		c.Heal()
		own := both.txs[1].MustCommit()
		stranded, err := both.clients[1].Outcome(c.Context(), Group, id)
		c.Must(err)
		if own.Position != 2 || stranded.Position != 2 || !own.Combined || !stranded.Combined {
			c.T.Fatalf("got %+v and %+v, want both at position 2", own, stranded)
		}
		expectEverywhere(c, "a", "1", "b", "1")
	})
}
