package crashtest

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/history"
	"github.com/paxoscp/paxoscp/txclient"
)

// Each group is a bank of its own. An account is a row that exists while it
// holds money. Each teller also has a row that counts its transfers.
const (
	accounts = 10
	deposit  = 100

	accountPrefix = "account/"
	tellerPrefix  = "teller/"
	attr          = "n"

	// mixed is the group that all protocols share. Each also has one of its own name.
	mixed = "mixed"
)

var (
	protocols = []txclient.Protocol{txclient.Leader, txclient.Paxos, txclient.PaxosCP}
	groups    = []string{string(txclient.Leader), string(txclient.Paxos), string(txclient.PaxosCP), mixed}
)

func account(i int) string { return accountPrefix + strconv.Itoa(i) }

// bank is the workload: at each site a client for each protocol, with two tellers.
type bank struct {
	t       *testing.T
	history history.Recorder
	tellers []*teller
}

func newBank(r *rig) *bank {
	b := &bank{t: r.t}
	for _, site := range sites {
		for _, protocol := range protocols {
			client := r.cluster.Client(site, txclient.WithProtocol(protocol))
			for _, group := range []string{string(protocol), mixed} {
				b.tellers = append(b.tellers, &teller{
					bank: b, name: site + "." + string(protocol), client: client, protocol: protocol, group: group,
				})
			}
		}
	}
	return b
}

func (b *bank) String() string {
	n := b.count
	return fmt.Sprintf("%d commits, %d aborts, %d unavailable, %d unknowns (%d committed, %d aborted, %d too old), %d strict and %d local audits",
		n(committed), n(aborted), n(unavailable), n(unknown), n(settledCommitted), n(settledAborted), n(unsettled), n(audited), n(auditedLocally))
}

func (b *bank) count(e event) (n int) {
	for _, t := range b.tellers {
		n += t.count(e)
	}
	return n
}

func (b *bank) commitsByGroup() map[string]int {
	commits := map[string]int{}
	for _, t := range b.tellers {
		commits[t.group] += t.count(committed)
	}
	return commits
}

// insist runs a transaction that has to commit, since nothing is broken.
func (t *teller) insist(readOnly bool, body func(*books) error) {
	ctx, cancel := context.WithTimeout(t.bank.t.Context(), time.Minute)
	defer cancel()
	if _, _, err := t.transact(ctx, style{readOnly: readOnly}, body); err != nil {
		t.bank.t.Fatalf("%v, with no fault at work: %v", t, err)
	}
}

// open fills the accounts. Every client then reads them, so that not even a
// local read may find a bank empty.
func (b *bank) open() {
	opened := map[string]bool{}
	for _, t := range b.tellers {
		if !opened[t.group] {
			opened[t.group] = true
			t.insist(false, func(books *books) error {
				for i := range accounts {
					if err := books.set(account(i), deposit); err != nil {
						return err
					}
				}
				return nil
			})
		}
		t.insist(true, func(books *books) error {
			_, err := books.total()
			return err
		})
	}
}

// checkBooks has every teller check the total, and that each of its transfers
// took effect once if it was told so, and otherwise not at all.
func (b *bank) checkBooks() {
	for _, t := range b.tellers {
		var total, transfers int
		t.insist(true, func(books *books) (err error) {
			if total, err = books.total(); err == nil {
				transfers, err = books.get(tellerPrefix + t.name)
			}
			return err
		})
		t.checkTotal(total)
		known, doubtful := t.count(committed)+t.count(settledCommitted), t.count(unsettled)
		if transfers < known || transfers > known+doubtful {
			b.t.Errorf("%v was told of %d commits and is in doubt of %d, but the group holds %d", t, known, doubtful, transfers)
		}
	}
}

func (t *teller) checkTotal(total int) {
	if total != accounts*deposit {
		t.bank.t.Errorf("%v read a total of %d, want %d", t, total, accounts*deposit)
	}
}

// books is a transaction on numbers, which records all that it reads and writes.
type books struct {
	tx     *txclient.Tx
	record *history.Tx
	// tag makes each value that is written unique, so a read shows whose write it saw.
	tag string
}

func number(value string) (int, error) {
	digits, _, _ := strings.Cut(value, " ")
	return strconv.Atoi(digits)
}

// get returns 0 for a row that is absent.
func (b *books) get(key string) (int, error) {
	value, err := b.tx.Get(key, attr)
	if errors.Is(err, txclient.ErrNotFound) {
		b.record.Add(history.GetAbsent(key, attr))
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	b.record.Add(history.Get(key, attr, string(value)))
	return number(string(value))
}

// set deletes a row that falls to 0.
func (b *books) set(key string, n int) error {
	if n == 0 {
		b.record.Add(history.DeleteRow(key))
		return b.tx.DeleteRow(key)
	}
	value := fmt.Sprint(n, " ", b.tag)
	b.record.Add(history.Put(key, attr, value))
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
	b.record.Add(op)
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
