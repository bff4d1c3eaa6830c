package scenario

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
)

// Most scripts need one group, and one attribute per row.
const (
	Group = "g"
	Attr  = "v"
	// Absent is what a read gives for an attribute that does not exist.
	Absent = "(absent)"
)

// Client is a client on a host of its own.
type Client struct {
	*txclient.Client
	Cluster *Cluster
	Host    string
}

// Client opens a client in a site.
func (c *Cluster) Client(site string, p txclient.Protocol, options ...txclient.Option) *Client {
	c.T.Helper()
	host := fmt.Sprint("client", c.clients)
	c.clients++
	c.Place(host, site)
	return &Client{c.ClientOn(host, site, append(options, txclient.WithProtocol(p))...), c, host}
}

// Kill ends the client at once: nothing more leaves it.
func (c *Client) Kill() {
	c.Cluster.Net.Kill(c.Host)
	_ = c.Close() // it may be closed already
}

// Set commits keys and values, given in turn, in one transaction.
func (c *Client) Set(pairs ...string) txclient.Result {
	c.Cluster.T.Helper()
	result, err := c.Transact(c.Cluster.Context(), Group, func(tx *txclient.Tx) error {
		c.Cluster.Wrap(tx).Set(pairs...)
		return nil
	})
	c.Cluster.Must(err)
	return result
}

// Try commits one write within a limit.
func (c *Client) Try(limit time.Duration, group, key, value string) error {
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	return c.Update(ctx, group, func(tx *txclient.Tx) error { return tx.Put(key, Attr, []byte(value)) })
}

// Expect checks keys and values, given in turn, in one strict View.
func (c *Client) Expect(pairs ...string) {
	c.Cluster.T.Helper()
	got := make([]string, len(pairs))
	c.Cluster.Must(c.View(c.Cluster.Context(), Group, func(tx *txclient.Tx) error {
		for i := 0; i < len(pairs); i += 2 {
			got[i], got[i+1] = pairs[i], c.Cluster.Wrap(tx).Value(pairs[i])
		}
		return nil
	}))
	for i := 1; i < len(pairs); i += 2 {
		if got[i] != pairs[i] {
			c.Cluster.T.Fatalf("%s is %.40q, want %.40q", pairs[i-1], got[i], pairs[i])
		}
	}
}

// Tx is a transaction whose reads and writes are expected to succeed.
type Tx struct {
	*txclient.Tx
	Cluster *Cluster
}

// Wrap gives a script's steps to the transaction of an Update or a View.
func (c *Cluster) Wrap(tx *txclient.Tx) *Tx { return &Tx{tx, c} }

// Start begins a transaction.
func (c *Client) Start(options ...txclient.TxOption) *Tx {
	c.Cluster.T.Helper()
	tx, err := c.Begin(c.Cluster.Within(10*Patience), Group, options...)
	c.Cluster.Must(err)
	return &Tx{tx, c.Cluster}
}

// Value reads a row's attribute.
func (tx *Tx) Value(key string) string {
	tx.Cluster.T.Helper()
	value, err := tx.Get(key, Attr)
	if errors.Is(err, txclient.ErrNotFound) {
		return Absent
	}
	tx.Cluster.Must(err)
	return string(value)
}

// Expect checks keys and values, given in turn.
func (tx *Tx) Expect(pairs ...string) *Tx {
	tx.Cluster.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := tx.Value(pairs[i]); got != pairs[i+1] {
			tx.Cluster.T.Fatalf("%s is %.40q at position %d, want %.40q", pairs[i], got, tx.Position(), pairs[i+1])
		}
	}
	return tx
}

// Set writes keys and values, given in turn.
func (tx *Tx) Set(pairs ...string) *Tx {
	tx.Cluster.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		tx.Cluster.Must(tx.Put(pairs[i], Attr, []byte(pairs[i+1])))
	}
	return tx
}
