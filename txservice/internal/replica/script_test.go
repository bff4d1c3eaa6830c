package replica

import (
	"encoding/binary"
	"os"
	"reflect"
	"strconv"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/invariant"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// These tests are scripts for one replica. Package model sets several against each other.

const timeout = 2 * time.Second

func TestMain(m *testing.M) {
	invariant.Enable()
	os.Exit(m.Run())
}

// script steps the replica of site a.
type script struct {
	*testing.T
	*Replica
	clock  time.Time
	serial uint64
}

func newScript(t *testing.T) *script { return scriptFrom(t, txlog.Genesis("g", members(1, "abc"))) }

func scriptFrom(t *testing.T, stored txlog.Chain) *script {
	return &script{T: t, Replica: New(Config{Site: "a", Timeout: timeout}, stored), clock: time.Unix(1e9, 0)}
}

func voter(site string) txlog.Voter { return txlog.Voter{Site: site, Incarnation: 1} }

// members has a site for each letter.
func members(epoch txlog.Epoch, sites string) txlog.Membership {
	m := txlog.Membership{Epoch: epoch}
	for _, site := range sites {
		m.Members = append(m.Members, txlog.Member{Voter: voter(string(site))})
	}
	return m
}

func leadOf(site string, round uint64) paxos.Lead {
	return paxos.Lead{Ballot: paxos.Ballot{Round: round}, Site: site}
}

// valueOf returns a value of some size that differs by its label. As an entry it is void.
func valueOf(label, size int) txlog.Value {
	return txlog.NewValue(append(make([]byte, size), strconv.Itoa(label)...))
}

func expect[T any](s *script, what string, got, want T) {
	s.Helper()
	if !reflect.DeepEqual(got, want) {
		s.Fatalf("%s: got %+v, want %+v", what, got, want)
	}
}

func (s *script) expectTip(want txlog.Position) {
	s.Helper()
	expect(s, "the tip", s.Tip().Position, want)
}

func (s *script) step(event Event) Ready { return s.Step(s.clock, event) }

func (s *script) wait(d time.Duration) { s.clock = s.clock.Add(d) }

func (s *script) hear(lead paxos.Lead, p txlog.Position, value txlog.Value) Ready {
	return s.step(Proposal{Accept: &wire.Accept{Lead: lead, Position: p, Value: value}})
}

func (s *script) hearChosen(lead paxos.Lead, through txlog.Position) Ready {
	return s.step(Proposal{Accept: &wire.Accept{Lead: lead, Chosen: through}})
}

// learn decides so many more positions.
func (s *script) learn(count, size int) {
	for i := range count {
		s.step(Decision{Position: s.Tip().Position + 1, Value: valueOf(i, size)})
	}
}

func (s *script) applyThrough(p txlog.Position) Ready {
	entries, _ := s.EntriesFrom(p)
	return s.step(Applied{Through: entries[0].Chain})
}

// tx returns a transaction that begins at the tip, and reads and writes one key.
func (s *script) tx(key string, size int) *txlog.Tx {
	s.serial++
	tx := &txlog.Tx{ID: txlog.ID{Begin: s.Tip().Position}, Writes: []txlog.Write{{Key: key, Value: make([]byte, size)}}}
	tx.Reads.Cells = []txlog.Cell{{Key: key}}
	binary.LittleEndian.PutUint64(tx.ID.Nonce[:], s.serial)
	return tx
}

func (s *script) submit(tx *txlog.Tx) Ready {
	return s.step(Submit{Validator: new(txlog.NewValidator(tx))})
}

// submitAny submits a transaction that conflicts with no other.
func (s *script) submitAny(size int) Ready { return s.submit(s.tx(strconv.Itoa(int(s.serial)), size)) }

func (s *script) propose() []Message { return s.step(Propose{WallClock: s.clock}).Send }

// fly proposes so many entries, of one transaction each.
func (s *script) fly(count int) {
	s.Helper()
	for range count {
		s.submitAny(0)
		expect(s, "messages", len(s.propose()), 1)
	}
}

func grant(site string, ballot paxos.Ballot, votes ...paxos.Vote) paxos.Answer {
	return paxos.Answer{Result: paxos.Granted, Voter: voter(site), Ballot: ballot, Votes: votes}
}

// win brings a majority's votes, and returns what the last of them led to.
func (s *script) win(p txlog.Position) Ready {
	ballot := s.Lead().Ballot
	s.step(Vote{Ballot: ballot, Position: p, Site: "a", Answer: grant("a", ballot)})
	return s.step(Vote{Ballot: ballot, Position: p, Site: "b", Answer: grant("b", ballot)})
}

// prepare takes a group's first campaign up to its prepare, and returns the ballot.
func (s *script) prepare() paxos.Ballot {
	s.step(Submit{})
	return s.step(TurnCame{Attempt: 7}).Task.(Prepare).Request.Lead.Ballot
}

// promise brings an empty promise from site a, and then site b's.
func (s *script) promise(fromB paxos.Answer, values ...txlog.Value) Ready {
	s.step(Promise{Ballot: fromB.Ballot, Site: "a", Answer: grant("a", fromB.Ballot)})
	return s.step(Promise{Ballot: fromB.Ballot, Site: "b", Answer: fromB, Values: values})
}

func (s *script) elect() *script {
	s.Helper()
	expect(s, "a term began", s.promise(grant("b", s.prepare())).TermBegan, true)
	return s
}
