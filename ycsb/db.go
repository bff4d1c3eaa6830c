package ycsb

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/magiconair/properties"
	goycsb "github.com/pingcap/go-ycsb/pkg/ycsb"

	"github.com/paxoscp/paxoscp/txclient"
)

func init() { goycsb.RegisterDBCreator("paxoscp", creator{}) }

type creator struct{}

func (creator) Create(p *properties.Properties) (goycsb.DB, error) {
	client, err := txclient.Open(context.Background(), p.GetString("paxoscp.config", "cluster.yaml"),
		txclient.WithSite(p.GetString("paxoscp.site", "")),
		txclient.WithProtocol(txclient.Protocol(p.GetString("paxoscp.protocol", string(txclient.Leader)))))
	if err != nil {
		return nil, err
	}
	return NewDB(client), nil
}

// NewDB returns the go-ycsb binding. A table is a group, a record a row and a
// field an attribute. Each call is a transaction of its own, retried on a
// conflict, unless its context comes from [WithTx] or [WithAcross]. A missing
// record reads as an empty one. Closing the database closes the client.
//
// go-ycsb's creator for "paxoscp" opens the client from the properties
// paxoscp.config, paxoscp.site and paxoscp.protocol.
func NewDB(client *txclient.Client) goycsb.DB { return db{client} }

// WithTx returns a context whose calls of the binding are part of tx, whatever
// table they name. It passes through go-ycsb's wrapper, which hides methods.
func WithTx(ctx context.Context, tx *txclient.Tx) context.Context {
	return context.WithValue(ctx, txKey{}, tx)
}

// WithAcross is like [WithTx] for a transaction across groups. Each call works in the
// group that its table names.
func WithAcross(ctx context.Context, txs *txclient.Across) context.Context {
	return context.WithValue(ctx, txKey{}, txs)
}

type txKey struct{}

type db struct{ client *txclient.Client }

// managed is Client.View or Client.Update.
type managed func(context.Context, string, func(*txclient.Tx) error, ...txclient.TxOption) error

func within(ctx context.Context, alone managed, table string, fn func(*txclient.Tx) error) error {
	switch tx := ctx.Value(txKey{}).(type) {
	case *txclient.Tx:
		return fn(tx)
	case *txclient.Across:
		return fn(tx.Group(table))
	}
	return alone(ctx, table, fn)
}

func (d db) Close() error                                           { return d.client.Close() }
func (db) InitThread(ctx context.Context, _, _ int) context.Context { return ctx }
func (db) CleanupThread(context.Context)                            {}

func (d db) Read(ctx context.Context, table, key string, fields []string) (map[string][]byte, error) {
	var row txclient.Row
	err := within(ctx, d.client.View, table, func(tx *txclient.Tx) (err error) {
		if row, err = tx.GetRow(key, fields...); errors.Is(err, txclient.ErrNotFound) {
			return nil
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return row.Attrs, nil
}

func (d db) Scan(ctx context.Context, table, startKey string, count int, fields []string) ([]map[string][]byte, error) {
	if count <= 0 {
		return nil, nil
	}
	var rows []map[string][]byte
	err := within(ctx, d.client.View, table, func(tx *txclient.Tx) error {
		rows = nil
		for row, err := range tx.Scan(startKey, "", count) {
			if err != nil {
				return err
			}
			if len(fields) > 0 {
				maps.DeleteFunc(row.Attrs, func(attr string, _ []byte) bool { return !slices.Contains(fields, attr) })
			}
			rows = append(rows, row.Attrs)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return rows, nil
}

func (d db) Update(ctx context.Context, table, key string, values map[string][]byte) error {
	return within(ctx, d.client.Update, table, func(tx *txclient.Tx) error {
		for field, value := range values {
			if err := tx.Put(key, field, value); err != nil {
				return err
			}
		}
		return nil
	})
}

func (d db) Insert(ctx context.Context, table, key string, values map[string][]byte) error {
	return d.Update(ctx, table, key, values)
}

func (d db) Delete(ctx context.Context, table, key string) error {
	return within(ctx, d.client.Update, table, func(tx *txclient.Tx) error { return tx.DeleteRow(key) })
}
