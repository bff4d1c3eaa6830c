// Package bank is a checked workload for clusters of real processes. Tellers at
// every site move money under every protocol, while a test does its worst to the
// services. Afterwards no money is missing, each transfer that was acknowledged
// took effect once, and the history of all transactions is strictly serializable.
//
// That needs only level 1. [Bank.HireClerks] adds transfers across groups, increments,
// drops and watches, in groups of their own.
package bank

import (
	"context"
	"fmt"
	"strconv"
	"sync"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/testkit/clitest"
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

	// Mixed is the group that all protocols share. Each also has one of its own name.
	Mixed = "mixed"
)

var (
	protocols = []txclient.Protocol{txclient.Leader, txclient.Paxos, txclient.PaxosCP}
	// Groups lists the groups that the tellers work in.
	Groups = []string{string(txclient.Leader), string(txclient.Paxos), string(txclient.PaxosCP), Mixed}
)

func account(i int) string { return accountPrefix + strconv.Itoa(i) }

// Bank has at each site a client for each protocol, with two tellers.
type Bank struct {
	// Pause is a teller's longest between two transactions. Change it before [Bank.Open].
	Pause time.Duration

	t testing.TB
	// timeout is the cluster's.
	timeout time.Duration
	history history.Recorder
	tellers []*teller

	// The rest is empty without [Bank.HireClerks].
	clerks   []*clerk
	watchers []*watcher
	counters *counters
	journal  journal
}

// New opens the clients. It sends nothing.
func New(c *clitest.Cluster) *Bank {
	b := &Bank{Pause: usualPause, t: c.T, timeout: c.Config.Timeout}
	for _, site := range c.Config.Sites {
		for _, protocol := range protocols {
			client := c.Client(site.Name, txclient.WithProtocol(protocol))
			for _, group := range []string{string(protocol), Mixed} {
				b.tellers = append(b.tellers, &teller{
					bank: b, name: site.Name + "." + string(protocol), client: client, protocol: protocol, group: group,
				})
			}
		}
	}
	return b
}

// Open fills the accounts and sets the tellers to work. The seed fixes their
// choices. stop, which may be called again, returns once all are settled.
func (b *Bank) Open(seed uint64) (stop func()) {
	b.fill()
	shift, endShift := context.WithCancel(b.t.Context())
	var staff sync.WaitGroup
	if b.clerks != nil {
		b.openOffice(shift, &staff, NewDice(seed, uint64(1+len(b.tellers))))
	}
	for i, teller := range b.tellers {
		staff.Go(func() { teller.work(shift, NewDice(seed, uint64(1+i))) })
	}
	return func() {
		endShift()
		staff.Wait()
	}
}

// Check fails the test unless the books and the history are right. The tellers
// must have stopped, and the cluster must be whole.
func (b *Bank) Check() {
	b.checkBooks()
	if b.clerks != nil {
		b.checkOffice()
	}
	if err := b.history.Check().Err(); err != nil {
		b.t.Error(err)
	}
}

// History returns all that the tellers did and were told.
func (b *Bank) History() []history.Txn { return b.history.History() }

// Coverage counts, by name, what any run must have reached to prove anything.
func (b *Bank) Coverage() map[string]int {
	seen := map[string]int{"strict audit": b.count(audited), "local audit": b.count(auditedLocally), "aborted attempt": b.count(aborted)}
	for _, t := range b.tellers {
		seen[fmt.Sprintf("commit by %s in group %s", t.protocol, t.group)] += t.count(committed)
	}
	for _, f := range requiredFeats {
		if b.clerks != nil {
			seen[string(f)] = b.journal.count(f)
		}
	}
	return seen
}

// Unknowns counts the transfers whose outcome a teller had to ask for.
func (b *Bank) Unknowns() int { return b.count(unknown) }

func (b *Bank) String() string {
	n := b.count
	text := fmt.Sprintf("%d commits, %d aborts, %d unavailable, %d unknowns (%d committed, %d aborted, %d too old), %d strict and %d local audits",
		n(committed), n(aborted), n(unavailable), n(unknown), n(settledCommitted), n(settledAborted), n(unsettled), n(audited), n(auditedLocally))
	if b.clerks != nil {
		text += "; clerks: " + b.journal.String()
	}
	return text
}

func (b *Bank) count(e event) (n int) {
	for _, t := range b.tellers {
		n += t.count(e)
	}
	return n
}

// Commits counts the acknowledged transfers of each of the tellers' groups, and the
// clerks' transfers and increments across theirs.
func (b *Bank) Commits() map[string]int {
	commits := map[string]int{}
	for _, t := range b.tellers {
		commits[t.group] += t.count(committed)
	}
	if b.clerks != nil {
		commits[string(transferAcross)] = b.journal.count(transferAcross)
		commits[string(incrementAcross)] = b.journal.count(incrementAcross)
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

// fill pays into the accounts. Every client then reads them, so that not even a
// local read may find a bank empty.
func (b *Bank) fill() {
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
func (b *Bank) checkBooks() {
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
