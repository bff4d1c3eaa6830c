package admin

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

func putOf(key, attr, value string) txlog.Write {
	return txlog.Write{Key: key, Attr: attr, Value: []byte(value)}
}

func reading(tx txlog.Tx, reads txlog.ReadSet) txlog.Tx {
	tx.Reads = reads
	return tx
}

func cellRead(key, attr string) txlog.ReadSet {
	return txlog.ReadSet{Cells: []txlog.Cell{{Key: key, Attr: attr}}}
}

func rangeRead(r txlog.Range) txlog.ReadSet { return txlog.ReadSet{Ranges: []txlog.Range{r}} }

// soundLog has every kind of write, a void entry at 3, a no-op and a fence.
func soundLog() [][]txlog.Tx {
	fence := forgeTx(6, 4)
	fence.Fence = new(forgeTx(66, 1).ID)
	log := [][]txlog.Tx{
		{forgeTx(1, 0, putOf("", "", ""), putOf("k", "x", "1"), putOf("k", "y", "1"), putOf("gone", "x", "1"))},
		{reading(forgeTx(2, 1, putOf("k", "x", "2")), cellRead("k", "x")), forgeTx(3, 0, putOf("m", "old", "1"))},
		{voidMark, forgeTx(1, 0, putOf("k", "x", "void"))},
		{forgeTx(4, 1, txlog.Write{Kind: txlog.DeleteRow, Key: "gone"}, txlog.Write{Kind: txlog.DeleteRow, Key: "m"}, putOf("m", "", "new"))},
		{forgeTx(5, 2, txlog.Write{Kind: txlog.DeleteAttr, Key: "k", Attr: "y"}), fence},
		{},
	}
	for i := range uint32(10) {
		log = append(log, []txlog.Tx{forgeTx(10+i, 6, putOf(fmt.Sprint("z", i), "x", "1"))})
	}
	return log
}

// verifyForged checks the outcome with the usual memory, and with so little that
// every entry is a stretch and a run of its own.
func verifyForged(t *testing.T, log [][]txlog.Tx, damage func(sites [3]*forgedSite), want error, text string) {
	t.Helper()
	for _, memory := range []int{0, 1} {
		sites := [3]*forgedSite{forgeSite(log), forgeSite(log), forgeSite(log)}
		if damage != nil {
			damage(sites)
		}
		_, err := serveForged(t, sites).Verify(t.Context(), VerifyOptions{memory: memory})
		if !errors.Is(err, want) || err != nil && !strings.Contains(err.Error(), text) {
			t.Errorf("with memory %d: got %v, want %v with %q", memory, err, want, text)
		}
	}
}

func TestVerifyCountsASoundLog(t *testing.T) {
	a := serveForged(t, [3]*forgedSite{forgeSite(soundLog()), forgeSite(soundLog()), forgeSite(soundLog())})
	sum, err := a.Verify(t.Context(), VerifyOptions{})
	if got := []int{sum.Groups, sum.Entries, sum.Transactions, sum.Rows, len(sum.Sites)}; err != nil || !slices.Equal(got, []int{1, 16, 16, 13, 3}) {
		t.Errorf("got %+v, %v", sum, err)
	}
	if _, err := a.Verify(t.Context(), VerifyOptions{Groups: []txlog.Group{"f"}}); !errors.Is(err, ErrNoGroup) {
		t.Errorf("a missing group gave %v", err)
	}
}

func TestVerifyAcceptsLogsThatStartAnywhere(t *testing.T) {
	for _, starts := range [][3]txlog.Position{{0, 2, 9}, {2, 2, 2}, {5, 1, 16}, {16, 16, 16}} {
		verifyForged(t, soundLog(), func(sites [3]*forgedSite) {
			for i, s := range sites {
				s.collected = starts[i]
			}
		}, nil, "")
	}
}

func TestVerifyFindsALogThatIsNotSerializable(t *testing.T) {
	horizon := forgeTx(71, 16)
	horizon.Horizon = 5
	for name, c := range map[string]struct {
		last []txlog.Tx
		text string // empty if the entry is fine
	}{
		"id twice":              {[]txlog.Tx{forgeTx(3, 0)}, "had committed at position 2"},
		"id twice in one entry": {[]txlog.Tx{forgeTx(70, 16), forgeTx(70, 16)}, "had committed at position 17"},
		"after its fence":       {[]txlog.Tx{forgeTx(66, 1)}, "was fenced at position 5"},
		"below the horizon":     {[]txlog.Tx{horizon, forgeTx(70, 4)}, "below the horizon"},
		"at the horizon":        {[]txlog.Tx{horizon, forgeTx(70, 5)}, ""},
		"from the future":       {[]txlog.Tx{forgeTx(70, 17)}, "later position"},
		"overwritten":           {[]txlog.Tx{reading(forgeTx(70, 1), cellRead("k", "x"))}, "position 2 changed"},
		"written as it began":   {[]txlog.Tx{reading(forgeTx(70, 2), cellRead("k", "x"))}, ""},
		"another attribute":     {[]txlog.Tx{reading(forgeTx(70, 0), cellRead("k", "z"))}, ""},
		"attribute deleted":     {[]txlog.Tx{reading(forgeTx(70, 4), cellRead("k", "y"))}, "position 5 changed"},
		"row deleted":           {[]txlog.Tx{reading(forgeTx(70, 3), cellRead("gone", "any"))}, "position 4 changed"},
		"whole row":             {[]txlog.Tx{reading(forgeTx(70, 4), rangeRead(txlog.Row("k")))}, "position 5 changed"},
		"phantom":               {[]txlog.Tx{reading(forgeTx(70, 6), rangeRead(txlog.Range{From: "n", To: "z1"}))}, "position 7 changed"},
		"phantom, open range":   {[]txlog.Tx{reading(forgeTx(70, 6), rangeRead(txlog.Range{From: "z9"}))}, "position 16 changed"},
		"just past the range":   {[]txlog.Tx{reading(forgeTx(70, 6), rangeRead(txlog.Range{From: "n", To: "z0"}))}, ""},
		"earlier neighbour":     {[]txlog.Tx{forgeTx(71, 16, putOf("k", "x", "3")), reading(forgeTx(70, 16), cellRead("k", "x"))}, "position 17 changed"},
		"later neighbour":       {[]txlog.Tx{reading(forgeTx(70, 16), cellRead("k", "x")), forgeTx(71, 16, putOf("k", "x", "3"))}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			want := ErrInconsistent
			if c.text == "" {
				want = nil
			}
			verifyForged(t, append(soundLog(), c.last), nil, want, c.text)
		})
	}
}

func TestVerifyFindsDamage(t *testing.T) {
	type sites = [3]*forgedSite
	everywhere := func(damage func(*forgedSite)) func(sites) {
		return func(all sites) {
			for _, s := range all {
				damage(s)
			}
		}
	}
	collect := everywhere(func(s *forgedSite) { s.collected = 6 })
	kx, other := txlog.Cell{Key: "k", Attr: "x"}, forgeSite(append(soundLog()[:15], nil))
	for name, c := range map[string]struct {
		damage func(sites)
		text   string
	}{
		"an entry":            {func(s sites) { s[2].log[15].Value = other.log[15].Value }, "sites a and c hold different entries at position 16"},
		"one void flag":       {func(s sites) { s[1].log[2].Void = false }, "sites a and b differ at position 3"},
		"every void flag":     {everywhere(func(s *forgedSite) { s.log[5].Void = true }), "position 6 is stored with void true"},
		"the first void flag": {everywhere(func(s *forgedSite) { s.collected, s.log[2].Void = 2, false }), "position 3 is stored with void false"},
		"every digest":        {everywhere(func(s *forgedSite) { s.log[7].Digest[0]++ }), "digest at position 8 does not follow"},
		"every churn count":   {everywhere(func(s *forgedSite) { s.log[7].Churn++ }), "position 8 counts 1 drops"},
		"every write count":   {everywhere(func(s *forgedSite) { s.log[7].Writes++ }), "position 8 counts"},
		"another ending":      {everywhere(func(s *forgedSite) { s.log = other.log }), "the confirmed one is"},
		"a chain without log": {func(s sites) { s[1].collected, s[1].chain = 16, other.chain }, "site b has digest"},
		"a value":             {func(s sites) { s[1].data[kx] = "\x1b" }, `site b holds "\x1b", but position 2 wrote`},
		"every value":         {everywhere(func(s *forgedSite) { s.data[kx] = "void" }), "position 2 wrote another value"},
		"an empty value lost": {everywhere(func(s *forgedSite) { delete(s.data, txlog.Cell{}) }), "holds nothing"},
		"the last cell lost":  {everywhere(func(s *forgedSite) { delete(s.data, txlog.Cell{Key: "z9", Attr: "x"}) }), "position 16 wrote"},
		"a cell from nowhere": {everywhere(func(s *forgedSite) { s.apply(putOf("zz", "x", "")) }), "the log never wrote it"},
		"a deleted attribute": {everywhere(func(s *forgedSite) { s.apply(putOf("k", "y", "1")) }), "position 5 deleted it"},
		"a deleted row":       {everywhere(func(s *forgedSite) { s.collected = 3; s.apply(putOf("m", "old", "1")) }), "position 4 deleted it"},
		"an old value":        {func(s sites) { collect(s); s[2].data[kx] = "1" }, `site c holds "1", but site a holds "2"`},
		"an old cell lost":    {func(s sites) { collect(s); delete(s[0].data, kx) }, "but site a holds nothing"},
	} {
		t.Run(name, func(t *testing.T) { verifyForged(t, soundLog(), c.damage, ErrInconsistent, c.text) })
	}
}

func TestVerifyIsIncompleteIfASiteFailsHalfway(t *testing.T) {
	for name, fails := range map[string]func(*wire.Request) bool{
		"progress": func(r *wire.Request) bool { return r.Progress != nil },
		"log":      func(r *wire.Request) bool { return r.Log != nil && r.Log.From > 1 },
		"data":     func(r *wire.Request) bool { return r.Read != nil && r.Read.From.Key != "" },
	} {
		t.Run(name, func(t *testing.T) {
			verifyForged(t, soundLog(), func(s [3]*forgedSite) {
				s[1].before = func(r *wire.Request) error {
					if fails(r) {
						return errors.New("disk on fire")
					}
					return nil
				}
			}, ErrIncomplete, "site b was not checked: disk on fire")
		})
	}
	verifyForged(t, soundLog(), func(s [3]*forgedSite) { s[2].log = s[2].log[:9] }, ErrIncomplete, "log ends before position 10")
}

func TestVerifyStartsAgainIfCollectionOvertakesIt(t *testing.T) {
	verifyForged(t, soundLog(), func(s [3]*forgedSite) {
		s[0].before = func(r *wire.Request) error {
			if r.Log != nil {
				s[0].collected = 12
			}
			return nil
		}
	}, nil, "")
}

// The proposers' rule and the verifier's are written apart, and must agree.
func TestVerifyAgreesWithTheConflictRule(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	name := func() string { return string(rune('a' + random.IntN(12))) }
	var log [][]txlog.Tx
	var refused [][][]txlog.Tx
	for n := range uint32(120) {
		tx := forgeTx(n, txlog.Position(max(0, len(log)-random.IntN(8))), txlog.Write{Kind: txlog.WriteKind(random.IntN(3)), Key: name(), Attr: name()})
		tx.Reads = []txlog.ReadSet{cellRead(name(), name()), rangeRead(txlog.Row(name())), rangeRead(txlog.Range{From: name(), To: name()})}[random.IntN(3)]
		tx.Reads.Normalize()
		validator, open := txlog.NewValidator(&tx), true
		for i, logged := range forgeSite(log).log {
			open = open && validator.See(logged.At(txlog.Position(i+1))).Fate == txlog.Open
		}
		if longer := append(slices.Clip(log), []txlog.Tx{tx}); open {
			log = longer
		} else {
			refused = append(refused, longer)
		}
	}
	if len(refused) < 10 || len(log) < 60 {
		t.Fatalf("%d refused and %d accepted is too few", len(refused), len(log))
	}
	verifyForged(t, log, nil, nil, "")
	for _, log := range refused {
		verifyForged(t, log, nil, ErrInconsistent, "changed what it read")
	}
}
