package scenario

import (
	"errors"
	"fmt"
	"testing"
	"time"

	. "github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

// strictReads are the ways to read x that promise its latest value.
var strictReads = map[string]func(*Cluster, *Client) string{
	"Begin": func(_ *Cluster, client *Client) string { return client.Start().Value("x") },
	"View": func(c *Cluster, client *Client) (x string) {
		c.Must(client.View(c.Context(), Group, func(tx *txclient.Tx) error {
			x = c.Wrap(tx).Value("x")
			return nil
		}))
		return x
	},
	"Update that fails": func(c *Cluster, client *Client) string {
		return fmt.Sprint(client.Update(c.Context(), Group, func(tx *txclient.Tx) error { return errors.New(c.Wrap(tx).Value("x")) }))
	},
	"Update that writes": func(c *Cluster, client *Client) (x string) {
		c.Must(client.Update(c.Context(), Group, func(tx *txclient.Tx) error {
			x = c.Wrap(tx).Set("y", "1").Value("x")
			return nil
		}))
		return x
	},
}

// expectStrict checks that every strict read at c sees the x that setUp chooses.
func expectStrict(t *testing.T, layout Layout, setUp func(*Cluster, txclient.Protocol)) {
	for name, read := range strictReads {
		t.Run(name, func(t *testing.T) {
			RunEach(t, layout, func(c *Cluster, p txclient.Protocol) {
				setUp(c, p)
				if got := read(c, c.Client("c", p)); got != "new" {
					c.T.Fatalf("read %q after a newer value was chosen", got)
				}
			})
		})
	}
}

func TestStrictReadSeesACommitThatNoSiteHasLearned(t *testing.T) {
	expectStrict(t, Layout{}, func(c *Cluster, _ txclient.Protocol) {
		start := open(c)
		c.Vote(1, early(1), Entry(start, Blind(start, "x", "new")), "a", "b")
		c.Isolate("a")
	})
}

func TestStrictReadSeesAVoteThatAnotherServiceStored(t *testing.T) {
	expectStrict(t, Layout{Services: 2}, func(c *Cluster, _ txclient.Protocol) {
		start := open(c)
		c.Standing("b0")
		c.Vote(1, early(1), Entry(start, Blind(start, "x", "new")), "a1", "b1")
		c.Kill("b1")
		c.Isolate("a")
	})
}

func TestStrictReadAtASiteThatMissedTheCommit(t *testing.T) {
	expectStrict(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		open(c)
		c.Isolate("c")
		c.Client("a", p).Set("x", "new")
		c.Crash("a")
		c.Heal()
	})
}

// The site that led, or that won the last position, has no lease to read under.
func TestStrictReadFailsWithoutAMajority(t *testing.T) {
	RunEach(t, Layout{}, func(c *Cluster, p txclient.Protocol) {
		client := c.Client("a", p)
		client.Set("x", "old")
		c.Converge()
		c.Isolate("a")
		c.Client("b", p).Set("x", "new")

		if took := timed(func() { client.Start(txclient.LocalRead()).Expect("x", "old") }); took >= Near/2 {
			c.T.Errorf("a local read took %v", took)
		}
		own := errors.New("the function's own")
		fail := func(tx *txclient.Tx) error {
			_, err := tx.Get("x", Attr)
			return errors.Join(err, own)
		}
		_, begin := client.Begin(c.Context(), Group)
		for _, err := range []error{begin, client.View(c.Context(), Group, fail), client.Update(c.Context(), Group, fail)} {
			if !errors.Is(err, txclient.ErrUnavailable) || errors.Is(err, own) {
				c.T.Errorf("got %v, want only that the cluster is unavailable", err)
			}
		}
	})
}

func TestLocalReadNeverGoesBack(t *testing.T) {
	for name, see := range map[string]func(own, other *Client){
		"own commit": func(own, _ *Client) { own.Set("x", "new") },
		"earlier read": func(own, other *Client) {
			other.Set("x", "new")
			own.Expect("x", "new")
		},
	} {
		t.Run(name, func(t *testing.T) {
			RunEach(t, Layout{Even: true}, func(c *Cluster, p txclient.Protocol) {
				client, other := c.Client("a", p), c.Client("a", p)
				client.Set("x", "old")
				c.Converge()
				c.Isolate("c")
				see(client, other)

				// The client can now reach only c, and c nothing newer.
				c.Crash("a", "b")
				time.Sleep(2 * Timeout) // for the client's resends to end
				c.Heal()
				c.Client("c", p).Start(txclient.LocalRead()).Expect("x", "old")
				read := func(tx *txclient.Tx) error {
					x, err := tx.Get("x", Attr)
					if err == nil && string(x) != "new" {
						c.T.Errorf("went back to %q", x)
					}
					return err
				}
				if err := client.View(c.Context(), Group, read, txclient.LocalRead()); !errors.Is(err, txclient.ErrUnavailable) {
					c.T.Fatalf("got %v, want that the cluster is unavailable", err)
				}
				c.Start("b")
				c.AwaitReady("b")
				c.Must(client.View(c.Context(), Group, read, txclient.LocalRead()))
			})
		})
	}
}
