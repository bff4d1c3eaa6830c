package hbase

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
	"github.com/paxoscp/paxoscp/txservice/store"
)

const (
	formatAttribute = "paxoscp.format"
	formatVersion   = "1"

	// unlimited is HBase's "all" for VERSIONS and "forever" for TTL.
	unlimited = "2147483647"

	// The master and hbase:meta disagree for a moment while a table is created or
	// dropped. They are asked again after each pause, until the patience runs out.
	describePause    = 250 * time.Millisecond
	describePatience = 30 * time.Second
)

func newSchema(families map[string]rpc.Attributes) rpc.Schema {
	return rpc.Schema{
		Attributes: rpc.Attributes{formatAttribute: formatVersion, "DURABILITY": "FSYNC_WAL"},
		Families:   families,
	}
}

var (
	// Heads have a family of their own, so that reading one touches no slot.
	recordsSchema = newSchema(map[string]rpc.Attributes{
		headFamily: {"VERSIONS": "1", "IN_MEMORY": "true", "BLOCKSIZE": "8192", "DATA_BLOCK_ENCODING": "ROW_INDEX_V1"},
		slotFamily: {"VERSIONS": "1"},
	})
	// The log is read by range, where a Bloom filter does not help.
	logSchema = newSchema(map[string]rpc.Attributes{
		entryFamily: {"VERSIONS": "1", "BLOOMFILTER": "NONE"},
	})
	// Small, indexed blocks suit reads of single cells.
	dataSchema = newSchema(map[string]rpc.Attributes{
		dataFamily: {"VERSIONS": unlimited, "BLOCKSIZE": "16384", "DATA_BLOCK_ENCODING": "ROW_INDEX_V1"},
	})
)

// table is one of a store's three tables.
type table int

const (
	recordsTable table = iota
	logTable
	dataTable
	tableCount
)

var tables = [tableCount]struct {
	name        string
	schema      rpc.Schema
	stampFamily string
}{
	recordsTable: {"records", recordsSchema, headFamily},
	logTable:     {"log", logSchema, entryFamily},
	dataTable:    {"data", dataSchema, dataFamily},
}

// namespace is where a store's tables are.
type namespace struct {
	client client
	name   string
}

func (n namespace) table(t table) rpc.TableName {
	return rpc.TableName{Namespace: n.name, Name: tables[t].name}
}

// damaged advises no restore: an old table would not fit the other two, and with
// three old ones the site would have forgotten its votes.
func damaged(table rpc.TableName, cause string) error {
	return fmt.Errorf("%w: HBase table %s %s (to empty the store, disable and drop %[4]s:records, %[4]s:log and %[4]s:data in the HBase shell)",
		store.ErrDamaged, table, cause, table.Namespace)
}

const lostTable = "is missing from a store that has been used"

// prepareTables creates the records table last, so its presence says that the
// store is complete. A store that has lost a table would otherwise pass for sound.
func (n namespace) prepareTables(ctx context.Context) error {
	complete, err := n.checkTable(ctx, recordsTable)
	if err != nil {
		return err
	}
	group, groupCtx := errgroup.WithContext(ctx)
	for _, t := range []table{logTable, dataTable} {
		group.Go(func() error {
			found, err := n.checkTable(groupCtx, t)
			switch {
			case err != nil || found && complete:
				return err
			case found:
				return n.checkUnused(groupCtx, t)
			case complete:
				return damaged(n.table(t), lostTable)
			}
			return n.createTable(groupCtx, t)
		})
	}
	if err := group.Wait(); err != nil || complete {
		return err
	}
	return n.createTable(ctx, recordsTable)
}

// checkUnused accepts a table that was found without the records table only if
// it is empty, or if another service has finished the store since.
func (n namespace) checkUnused(ctx context.Context, t table) error {
	for _, err := range n.client.Scan(ctx, n.table(t), rpc.Scan{MaxRows: 1, NoValues: true}) {
		if err != nil {
			return err
		}
		if complete, err := n.checkTable(ctx, recordsTable); complete || err != nil {
			return err
		}
		return damaged(n.table(recordsTable), lostTable)
	}
	return nil
}

// checkPresent returns the damage if HBase says that a table or a family is gone.
func (n namespace) checkPresent(ctx context.Context) error {
	for t := range tableCount {
		switch found, err := n.checkTable(ctx, t); {
		case errors.Is(err, store.ErrDamaged):
			return err
		case err == nil && !found:
			return damaged(n.table(t), lostTable)
		}
	}
	return nil
}

func (n namespace) createTable(ctx context.Context, t table) error {
	if err := n.client.CreateTable(ctx, n.table(t), tables[t].schema); err != nil {
		return err
	}
	// Somebody else may have won the race, with other settings.
	found, err := n.checkTable(ctx, t)
	if err == nil && !found {
		return fmt.Errorf("HBase table %s was dropped as soon as it was created", n.table(t))
	}
	return err
}

// checkTable reports whether a table exists, and fails if it is not safe to use.
func (n namespace) checkTable(ctx context.Context, t table) (bool, error) {
	have, found, err := n.describe(ctx, n.table(t))
	if err != nil || !found {
		return false, err
	}
	return true, checkSchema(n.table(t), have, tables[t].schema)
}

// describe takes a table for missing only if hbase:meta agrees, since a master that
// fails to read a descriptor answers as if there were no such table.
func (n namespace) describe(ctx context.Context, table rpc.TableName) (rpc.Schema, bool, error) {
	for start := time.Now(); ; {
		schema, found, err := n.client.Describe(ctx, table)
		if err != nil || found {
			return schema, found, err
		}
		if listed, err := n.client.Listed(ctx, table); err != nil || !listed {
			return rpc.Schema{}, false, err
		}
		if time.Since(start) >= describePatience || sleep(ctx, describePause) != nil {
			return rpc.Schema{}, false, fmt.Errorf("HBase table %s is in hbase:meta, but the master does not describe it; check the master's log and its file system", table)
		}
	}
}

func checkSchema(table rpc.TableName, have, want rpc.Schema) error {
	switch format, ok := have.Attributes[formatAttribute]; {
	case !ok:
		return fmt.Errorf("HBase table %s is not a paxoscp table (it has no %s attribute); use another namespace", table, formatAttribute)
	case format != formatVersion:
		return fmt.Errorf("HBase table %s has format %q, and this paxoscp reads format %s; use the version that wrote it", table, format, formatVersion)
	}
	if strings.EqualFold(have.Attributes["READONLY"], "true") {
		return fmt.Errorf("HBase table %s is read-only; in the HBase shell: alter '%[1]s', READONLY => 'false'", table)
	}
	for _, name := range slices.Sorted(maps.Keys(want.Families)) {
		family, ok := have.Families[name]
		if !ok {
			return damaged(table, "has lost its family "+name)
		}
		unsafe := func(setting, harm, safe string) error {
			return fmt.Errorf("HBase table %s has %s=%q in family %s, which %s; in the HBase shell: alter '%[1]s', NAME => '%[4]s', %[2]s => %[6]s",
				table, setting, family[setting], name, harm, safe)
		}
		if ttl, ok := family["TTL"]; ok && ttl != unlimited && ttl != "-1" {
			return unsafe("TTL", "expires cells at once, since their timestamps are not times", "'FOREVER'")
		}
		if want.Families[name]["VERSIONS"] == unlimited && family["VERSIONS"] != unlimited {
			return unsafe("VERSIONS", "drops versions that transactions still read", unlimited)
		}
		if strings.EqualFold(family["NEW_VERSION_BEHAVIOR"], "true") {
			return unsafe("NEW_VERSION_BEHAVIOR", "orders versions by arrival and not by position", "'false'")
		}
	}
	return nil
}
