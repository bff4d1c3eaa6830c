package txclient_test

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/paxoscp/paxoscp/internal/testkit/memstore"
	"github.com/paxoscp/paxoscp/internal/testkit/scenario"
	"github.com/paxoscp/paxoscp/txclient"
)

var oneSite = scenario.Layout{Sites: 1}

var (
	keys  = []string{"", "\x00", "a", "a\x00", "ab", "b", "\xff"}
	attrs = []string{"", "\x00", "x", "y"}
)

type cell struct{ key, attr string }

// model is a group's data as a plain map.
type model map[cell]string

func (m model) row(key string, names ...string) txclient.Row {
	row := txclient.Row{Key: key, Attrs: map[string][]byte{}}
	for c, value := range m {
		if c.key == key && (len(names) == 0 || slices.Contains(names, c.attr)) {
			row.Attrs[c.attr] = []byte(value)
		}
	}
	return row
}

func (m model) scan(from, to string, limit int) []txclient.Row {
	var rows []txclient.Row
	for _, key := range keys {
		if row := m.row(key); len(row.Attrs) > 0 && from <= key && (to == "" || key < to) && (limit <= 0 || len(rows) < limit) {
			rows = append(rows, row)
		}
	}
	return rows
}

func scan(c *scenario.Cluster, tx *txclient.Tx, from, to string, limit int) []txclient.Row {
	c.T.Helper()
	var rows []txclient.Row
	for row, err := range tx.Scan(from, to, limit) {
		c.Must(err)
		rows = append(rows, row)
	}
	return rows
}

// step does one thing at random to both a transaction and the model.
func (m model) step(c *scenario.Cluster, tx *txclient.Tx, random *rand.Rand) {
	pick := func(from []string) string { return from[random.IntN(len(from))] }
	key, attr := pick(keys), pick(attrs)
	expect := func(call string, got, want any, err error, found bool) {
		if fmt.Sprintf("%q", got) != fmt.Sprintf("%q", want) || (err == nil) != found || err != nil && !errors.Is(err, txclient.ErrNotFound) {
			c.T.Fatalf("%s at %q gave %q, %v; want %q", call, key, got, err, want)
		}
	}
	switch random.IntN(10) {
	case 0, 1, 2:
		m[cell{key, attr}] = pick([]string{"", "1", "2", "3"})
		c.Must(tx.Put(key, attr, []byte(m[cell{key, attr}])))
	case 3:
		delete(m, cell{key, attr})
		c.Must(tx.Delete(key, attr))
	case 4:
		maps.DeleteFunc(m, func(at cell, _ string) bool { return at.key == key })
		c.Must(tx.DeleteRow(key))
	case 5:
		want, found := m[cell{key, attr}]
		got, err := tx.Get(key, attr)
		expect("Get", got, want, err, found)
	case 6, 7:
		names := []string{attr, pick(attrs), pick(attrs)}[:random.IntN(4)]
		want := m.row(key, names...)
		got, err := tx.GetRow(key, names...)
		expect(fmt.Sprintf("GetRow of %q", names), got, want, err, len(want.Attrs) > 0)
	default:
		to, limit := pick(keys), random.IntN(5)-1
		expect(fmt.Sprintf("Scan of %d to %q", limit, to), scan(c, tx, key, to, limit), m.scan(key, to, limit), nil, true)
	}
}

func TestDataModelAgreesWithAMap(t *testing.T) {
	t.Run("cached", func(t *testing.T) { compareWithModel(t, oneSite) })
	t.Run("uncached", func(t *testing.T) { compareWithModel(t, scenario.Layout{Sites: 1, Uncached: true}) })
}

func compareWithModel(t *testing.T, layout scenario.Layout) {
	scenario.RunEach(t, layout, func(c *scenario.Cluster, p txclient.Protocol) {
		client, committed, random := c.Client("a", p), model{}, rand.New(rand.NewPCG(1, uint64(len(p))))
		c.Disks["a"].SetFaults(memstore.Faults{Seed: 1, ShortPage: 0.3})
		for range 80 {
			tx, m := client.Start(), maps.Clone(committed)
			for range random.IntN(16) {
				m.step(c, tx.Tx, random)
			}
			if random.IntN(5) == 0 {
				tx.Rollback()
			} else {
				tx.MustCommit()
				committed = m
			}
		}
	})
}

func TestWhatAReadConflictsWith(t *testing.T) {
	get := func(key, attr string) func(*txclient.Tx) { return func(tx *txclient.Tx) { _, _ = tx.Get(key, attr) } }
	getRow := func(key string, names ...string) func(*txclient.Tx) {
		return func(tx *txclient.Tx) { _, _ = tx.GetRow(key, names...) }
	}
	scanUntil := func(to string, limit int, stop string) func(*txclient.Tx) {
		return func(tx *txclient.Tx) {
			for row, err := range tx.Scan("b", to, limit) {
				if err != nil || row.Key == stop {
					break
				}
			}
		}
	}
	put := func(key, attr string) func(*txclient.Tx) { return func(tx *txclient.Tx) { _ = tx.Put(key, attr, nil) } }
	deleteRow := func(tx *txclient.Tx) { _ = tx.DeleteRow("c") }

	// The rows c and e exist, with the attribute v.
	for name, test := range map[string]struct {
		read, write func(*txclient.Tx)
		conflict    bool
	}{
		"same attribute":           {get("c", "v"), put("c", "v"), true},
		"another attribute":        {get("c", "v"), put("c", "w"), false},
		"attribute deleted":        {get("c", "v"), func(tx *txclient.Tx) { _ = tx.Delete("c", "v") }, true},
		"its row deleted":          {get("c", "v"), deleteRow, true},
		"named and absent":         {getRow("c", "v", "w"), put("c", "w"), true},
		"not named":                {getRow("c", "v", "w"), put("c", "x"), false},
		"row gains an attribute":   {getRow("c"), put("c", "w"), true},
		"the very next row":        {getRow("c"), put("c\x00", "v"), false},
		"start of a range":         {scanUntil("f", 0, ""), put("b", "v"), true},
		"after the last row found": {scanUntil("f", 0, ""), put("ee", "v"), true},
		"end of a range":           {scanUntil("f", 0, ""), put("f", "v"), false},
		"range with no end":        {scanUntil("", 0, ""), put("\xff", "v"), true},
		"range with no rows":       {scanUntil("c", 0, ""), put("bb", "v"), true},
		"last row within a limit":  {scanUntil("f", 1, ""), put("c", "w"), true},
		"beyond a limit":           {scanUntil("f", 1, ""), put("d", "v"), false},
		"before a break":           {scanUntil("f", 0, "c"), deleteRow, true},
		"beyond a break":           {scanUntil("f", 0, "c"), put("d", "v"), false},
		"blind write":              {put("c", "v"), put("c", "v"), false},
		"read of its own write":    {func(tx *txclient.Tx) { put("c", "v")(tx); get("c", "v")(tx) }, put("c", "v"), false},
	} {
		t.Run(name, func(t *testing.T) {
			scenario.Run(t, oneSite, func(c *scenario.Cluster) {
				client := c.Client("a", txclient.Leader)
				client.Set("c", "1", "e", "1")
				reader, writer := client.Start(), client.Start()
				test.read(reader.Tx)
				test.write(writer.Tx)
				if writer.MustCommit().ID == "" {
					c.T.Fatal("the rival wrote nothing")
				}
				_, err := reader.Set("result", "1").Commit(c.Context())
				if (err != nil) != test.conflict || err != nil && !errors.Is(err, txclient.ErrConflict) {
					c.T.Fatalf("got %v; want a conflict: %v", err, test.conflict)
				}
			})
		})
	}
}

func TestRowLargerThanAPageIsReadWhole(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client, want := c.Client("a", txclient.Leader), map[string][]byte{}
		tx := client.Start().Set("before", "1", "later", "1")
		// More names than one request takes, and more bytes than one page.
		for i := range 1100 {
			name := fmt.Sprint(i)
			want[name] = slices.Repeat([]byte{byte(i)}, 1100)
			c.Must(tx.Put("big", name, want[name]))
		}
		tx.MustCommit()

		tx = client.Start()
		whole, err := tx.GetRow("big")
		c.Must(err)
		named, err := tx.GetRow("big", slices.Collect(maps.Keys(want))...)
		c.Must(err)
		rows := scan(c, tx.Tx, "", "", 2)
		if len(rows) != 2 {
			c.T.Fatalf("a scan of 2 rows gave %d", len(rows))
		}
		for i, row := range []txclient.Row{whole, named, rows[1]} {
			if !maps.EqualFunc(row.Attrs, want, slices.Equal) {
				c.T.Errorf("read %d has %d of %d attributes", i, len(row.Attrs), len(want))
			}
		}
	})
}

func TestValuesBelongToTheCaller(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client, buffer := c.Client("a", txclient.Leader), []byte("1")
		tx := client.Start()
		c.Must(tx.Put("x", scenario.Attr, buffer))
		value, err := tx.Get("x", scenario.Attr)
		c.Must(err)
		buffer[0], value[0], scan(c, tx.Tx, "", "", 0)[0].Attrs[scenario.Attr][0] = '2', '3', '4'
		tx.Expect("x", "1").MustCommit()
		client.Expect("x", "1")
	})
}

func TestScanIgnoresWritesMadeWhileItRuns(t *testing.T) {
	scenario.Run(t, oneSite, func(c *scenario.Cluster) {
		client := c.Client("a", txclient.Leader)
		client.Set("a", "1")
		tx, seen := client.Start().Set("c", "1"), ""
		for row, err := range tx.Scan("", "", 0) {
			c.Must(err)
			seen += row.Key + string(row.Attrs[scenario.Attr])
			tx.Set(row.Key+"+", "1", "c", "2")
		}
		if seen != "a1c1" {
			c.T.Fatalf("saw %q", seen)
		}
	})
}
