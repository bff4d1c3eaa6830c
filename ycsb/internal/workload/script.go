package workload

import (
	"context"
	"slices"

	"github.com/pingcap/go-ycsb/pkg/ycsb"
)

// call is one call of the binding.
type call struct {
	kind   Kind
	key    string
	fields []string
	values map[string][]byte
	rows   int
}

// script is a transaction whose calls do not depend on what it reads.
type script []call

// txn returns the transaction. If verify is not nil, it is shown every row read.
func (s script) txn(kind Kind, group string, verify func(key string, row map[string][]byte) error) Txn {
	writes := slices.ContainsFunc(s, func(c call) bool { return c.values != nil })
	return Txn{Kind: kind, Group: group, Writes: writes, Body: func(ctx context.Context, db ycsb.DB) (absent int, err error) {
		for _, c := range s {
			switch c.kind {
			case Read:
				var row map[string][]byte
				if row, err = db.Read(ctx, group, c.key, c.fields); err == nil && len(row) == 0 {
					absent++
				} else if err == nil && verify != nil {
					err = verify(c.key, row)
				}
			case Scan:
				_, err = db.Scan(ctx, group, c.key, c.rows, c.fields)
			case Insert:
				err = db.Insert(ctx, group, c.key, c.values)
			default:
				err = db.Update(ctx, group, c.key, c.values)
			}
			if err != nil {
				break
			}
		}
		return absent, err
	}}
}
