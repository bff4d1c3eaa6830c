package bank

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// books is a transaction on numbers, which records all that it reads and writes.
type books struct {
	tx     *txclient.Tx
	record *history.Tx
	// group is empty if it is the record's own.
	group string
	// tag makes each value that is written unique, so a read shows whose write it saw.
	tag string
}

func (b *books) note(op history.Op) { b.record.Add(op.In(b.group)) }

func number(value string) (int, error) {
	digits, _, _ := strings.Cut(value, " ")
	return strconv.Atoi(digits)
}

// get returns 0 for a row that is absent.
func (b *books) get(key string) (int, error) {
	value, err := b.tx.Get(key, attr)
	if errors.Is(err, txclient.ErrNotFound) {
		b.note(history.GetAbsent(key, attr))
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	b.note(history.Get(key, attr, string(value)))
	return number(string(value))
}

// set deletes a row that falls to 0.
func (b *books) set(key string, n int) error {
	if n == 0 {
		b.note(history.DeleteRow(key))
		return b.tx.DeleteRow(key)
	}
	value := fmt.Sprint(n, " ", b.tag)
	b.note(history.Put(key, attr, value))
	return b.tx.Put(key, attr, []byte(value))
}

// total scans the accounts.
func (b *books) total() (sum int, err error) {
	op := history.Scan(accountPrefix, accountPrefix+"~", 0)
	for row, err := range b.tx.Scan(op.Key, op.To, op.Limit) {
		if err != nil {
			return 0, err
		}
		seen := history.Row{Key: row.Key, Attrs: map[string]string{}}
		for name, value := range row.Attrs {
			seen.Attrs[name] = string(value)
		}
		n, err := number(seen.Attrs[attr])
		if err != nil {
			return 0, err
		}
		sum, op.Rows = sum+n, append(op.Rows, seen)
	}
	b.note(op)
	return sum, nil
}

// transfer moves up to amount, and counts that in the teller's row.
func (b *books) transfer(from, to, teller string, amount int) error {
	keys := []string{from, to, teller}
	held := make([]int, len(keys))
	for i, key := range keys {
		var err error
		if held[i], err = b.get(key); err != nil {
			return err
		}
	}
	amount = min(amount, held[0])
	return errors.Join(b.set(from, held[0]-amount), b.set(to, held[1]+amount), b.set(teller, held[2]+1))
}
