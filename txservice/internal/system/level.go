package system

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/wire"
)

const levelRow = "level"

// Level reads the record of the cluster's level, which is zero if there is none.
func (t *Tx) Level(ctx context.Context) (wire.LevelRecord, error) {
	var record wire.LevelRecord
	_, err := t.Get(ctx, levelRow, &record)
	return record, err
}

// PutLevel is [Tx.Put] for the record of the level. It writes the sites back as they
// were read, and so aborts a change of them that began before: the first release
// makes one without reading the level.
func (t *Tx) PutLevel(ctx context.Context, record wire.LevelRecord, sites wire.Sites) error {
	t.set(levelRow, &record)
	return t.Put(ctx, sitesRow, &sites)
}

// addFirstLevel adds the record to the transaction, in a cluster that formed above
// the first level and has none yet. Forming thus needs no entry of its own.
func (t *Tx) addFirstLevel(ctx context.Context) error {
	if t.rows.Level <= wire.FirstLevel {
		return nil
	}
	found, err := t.Get(ctx, levelRow, new(wire.LevelRecord))
	if err == nil && !found {
		t.set(levelRow, &wire.LevelRecord{Level: t.rows.Level})
	}
	return err
}
