package hbase

import (
	"errors"
	"maps"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

func TestURLs(t *testing.T) {
	l, err := parseStoreURL("hbase://zk1,zk2:2182,[::1],[::1]:9/site_a/?znode=/hbase-unsecure")
	must(t, err)
	equal(t, "location", l, location{[]string{"zk1:2181", "zk2:2182", "[::1]:2181", "[::1]:9"}, "/hbase-unsecure", "site_a"})
	for url, want := range map[string]rpc.TableName{
		"hbase://zk/users":       {Namespace: "default", Name: "users"},
		"hbase://zk/app:users.2": {Namespace: "app", Name: "users.2"},
	} {
		_, table, err := parseTableURL(url)
		must(t, err)
		equal(t, url, table, want)
	}

	for url, complaint := range map[string]string{
		"zk/site":               "begin with hbase://",
		"hbase://zk":            "no namespace",
		"hbase:///site":         "HOST:PORT",
		"hbase://zk,/site":      "HOST:PORT",
		"hbase://zk:0/site":     "HOST:PORT",
		"hbase://zk:65536/site": "HOST:PORT",
		"hbase://z\x1bk/site":   `"z\x1bk"`,
		"hbase://zk/site-a":     "underscores",
		"hbase://zk/a/b":        "underscores",
		"hbase://zk/hbase":      "HBase's own",
		"hbase://zk/a?user=me":  "znode",
	} {
		_, err := parseStoreURL(url)
		mentions(t, err, complaint, "NAMESPACE")
		equal(t, url+" is ErrBadURL", errors.Is(err, ErrBadURL), true)
	}
	for _, url := range []string{"hbase://zk", "hbase://zk/a:", "hbase://zk/:b", "hbase://zk/a,b", "hbase://zk/hbase:meta"} {
		_, _, err := parseTableURL(url)
		equal(t, url+" is ErrBadURL", errors.Is(err, ErrBadURL), true)
	}
}

func TestNamesAreLimitedInLetters(t *testing.T) {
	for _, prefix := range []string{"hbase://zk/", "hbase://zk/a:"} {
		_, _, err := parseTableURL(prefix + strings.Repeat("é", 255))
		must(t, err)
		_, _, err = parseTableURL(prefix + strings.Repeat("é", 256))
		mentions(t, err, "not a table's name")
	}
	_, err := parseStoreURL("hbase://zk/" + strings.Repeat("é", 128))
	must(t, err)
	_, err = parseStoreURL("hbase://zk/" + strings.Repeat("é", 129))
	mentions(t, err, "up to 128 letters")
}

func TestCheckSchema(t *testing.T) {
	for complaint, spoil := range map[string]func(rpc.Schema){
		`format "2"`:    func(s rpc.Schema) { s.Attributes[formatAttribute] = "2" },
		"read-only":     func(s rpc.Schema) { s.Attributes["READONLY"] = "TRUE" },
		"its family d":  func(s rpc.Schema) { delete(s.Families, "d") },
		"VERSIONS => 2": func(s rpc.Schema) { delete(s.Families["d"], "VERSIONS") },
	} {
		have := newSchema(map[string]rpc.Attributes{"d": maps.Clone(dataSchema.Families["d"])})
		must(t, checkSchema(rpc.TableName{}, have, dataSchema))
		spoil(have)
		mentions(t, checkSchema(rpc.TableName{}, have, dataSchema), complaint)
	}
}

func TestStampEncoding(t *testing.T) {
	const stored = "\x01\x02\x03\x04\x05\x06\x07\x09" +
		"\x00\x00\x00\x00\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x01\x00" + "\xff\xff\xff\xff\xff\xff\xff\xff"
	want := stamp{store: 0x0102030405060709, counts: counts{recordsTable: 1, logTable: 256, dataTable: condemned}}
	equal(t, "encoding", string(want.encode()), stored)
	got, ok := decodeStamp([]byte(stored))
	equal(t, "decoded", ok && got == want, true)
	for _, bad := range []string{stored[1:], stored + "\x00", strings.Repeat("\x00", len(stored))} {
		_, ok := decodeStamp([]byte(bad))
		equal(t, "a bad stamp decodes", ok, false)
	}
}

func FuzzLayout(f *testing.F) {
	seeds := []string{"", "\x00", "\x00\x00", "\x00\x01", "a", "a:", "a%3A", "a;", tombstone, tombstone + "\x00"}
	for _, a := range seeds {
		for _, b := range seeds {
			f.Add(a, b)
		}
	}
	if row := prefixOf(store.Group("a:b").Ledger()).row("00001"); row != "%ledger/a%3Ab:00001" {
		f.Errorf("a ledger's row is %q", row)
	}
	f.Fuzz(func(t *testing.T, a, b string) {
		equal(t, "attribute", attrOf(qualifierOf(a)), a)
		equal(t, "sorts after the row's tombstone", qualifierOf(a) > rowTombstone, true)
		equal(t, "order", strings.Compare(qualifierOf(a), qualifierOf(b)), strings.Compare(a, b))

		value, live := decodeValue(encodeValue([]byte(a)))
		equal(t, "live", live, true)
		equal(t, "value", string(value), a)

		p, row := prefixOf(store.Group(a)), prefixOf(store.Group(b)).row(a)
		equal(t, "in the group's range", p.row("") <= row && row < p.end(), a == b)
		if _, long := store.LedgerOf(store.Group(a)); !long {
			ledgerRow := prefixOf(store.Group(b).Ledger()).row(a)
			equal(t, "a ledger's row in a group's range", p.row("") <= ledgerRow && ledgerRow < p.end(), false)
		}
	})
}
