package scenario

import (
	"errors"
	"fmt"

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
	cluster *Cluster
	host    string
}

// Client opens a client in a site.
func (c *Cluster) Client(site string, p txclient.Protocol, options ...txclient.Option) *Client {
	c.T.Helper()
	host := fmt.Sprint("client", len(c.clients))
	c.place(host, site)
	inner, err := txclient.New(c.on(host), c.Config, append(options, txclient.WithSite(site), txclient.WithProtocol(p))...)
	c.Must(err)
	client := &Client{inner, c, host}
	c.clients = append(c.clients, client)
	return client
}

// Kill ends the client at once: nothing more leaves it.
func (c *Client) Kill() {
	c.cluster.net.Kill(c.host)
	_ = c.Close() // it may be closed already
}

// Set commits keys and values, given in turn, in one transaction.
func (c *Client) Set(pairs ...string) txclient.Result {
	c.cluster.T.Helper()
	result, err := c.Transact(c.cluster.Context(), Group, func(tx *txclient.Tx) error {
		(&Tx{tx, c.cluster}).Set(pairs...)
		return nil
	})
	c.cluster.Must(err)
	return result
}

// Expect checks keys and values, given in turn, in one strict View.
func (c *Client) Expect(pairs ...string) {
	c.cluster.T.Helper()
	got := make([]string, len(pairs))
	c.cluster.Must(c.View(c.cluster.Context(), Group, func(tx *txclient.Tx) error {
		for i := 0; i < len(pairs); i += 2 {
			got[i], got[i+1] = pairs[i], (&Tx{tx, c.cluster}).Value(pairs[i])
		}
		return nil
	}))
	for i := 1; i < len(pairs); i += 2 {
		if got[i] != pairs[i] {
			c.cluster.T.Fatalf("%s is %.40q, want %.40q", pairs[i-1], got[i], pairs[i])
		}
	}
}

// Tx is a transaction whose reads and writes are expected to succeed.
type Tx struct {
	*txclient.Tx
	cluster *Cluster
}

// Start begins a transaction.
func (c *Client) Start(options ...txclient.TxOption) *Tx {
	c.cluster.T.Helper()
	tx, err := c.Begin(c.cluster.Within(10*patience), Group, options...)
	c.cluster.Must(err)
	return &Tx{tx, c.cluster}
}

// Value reads a row's attribute.
func (tx *Tx) Value(key string) string {
	tx.cluster.T.Helper()
	value, err := tx.Get(key, Attr)
	if errors.Is(err, txclient.ErrNotFound) {
		return Absent
	}
	tx.cluster.Must(err)
	return string(value)
}

// Expect checks keys and values, given in turn.
func (tx *Tx) Expect(pairs ...string) *Tx {
	tx.cluster.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		if got := tx.Value(pairs[i]); got != pairs[i+1] {
			tx.cluster.T.Fatalf("%s is %.40q at position %d, want %.40q", pairs[i], got, tx.Position(), pairs[i+1])
		}
	}
	return tx
}

// Set writes keys and values, given in turn.
func (tx *Tx) Set(pairs ...string) *Tx {
	tx.cluster.T.Helper()
	for i := 0; i < len(pairs); i += 2 {
		tx.cluster.Must(tx.Put(pairs[i], Attr, []byte(pairs[i+1])))
	}
	return tx
}

// MustCommit commits the transaction.
func (tx *Tx) MustCommit() txclient.Result {
	tx.cluster.T.Helper()
	result, err := tx.Commit(tx.cluster.Context())
	tx.cluster.Must(err)
	return result
}
