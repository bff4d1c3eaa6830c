package system

import (
	"context"
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

const dropRowPrefix = "drop/"

// dropNote is the empty value of a row that says that a group may have been dropped.
var dropNote = codec.Func(func(*codec.Coder) {})

// NoteDrop records that a group may be dropped from now on. The note stays for good.
func (r *Rows) NoteDrop(ctx context.Context, name txlog.Group) error {
	for row := dropRowPrefix + string(name); ; {
		tx := r.Begin()
		found, err := tx.Get(ctx, row, dropNote)
		if err == nil && !found {
			err = tx.Put(ctx, row, dropNote)
		}
		if err != nil {
			return fmt.Errorf("noting the drop of group %q: %w", string(name), err)
		}
		if found {
			return nil
		}
	}
}

// NotedDrops returns those of some groups, in order of name, that the site has a note of.
func (r *Rows) NotedDrops(ctx context.Context, names []txlog.Group) (map[txlog.Group]bool, error) {
	if len(names) == 0 {
		return nil, nil
	}
	noted := map[txlog.Group]bool{}
	read := &wire.Read{At: r.Begin().tx.ID.Begin, OrLater: true, To: txlog.Row(dropRowPrefix + string(names[len(names)-1])).To}
	for from := (&txlog.Cell{Key: dropRowPrefix + string(names[0])}); from != nil; {
		var page wire.Page
		read.From = *from
		if err := r.Read(ctx, read, &page); err != nil {
			return nil, err
		}
		for _, c := range page.Cells {
			noted[txlog.Group(strings.TrimPrefix(c.Key, dropRowPrefix))] = true
		}
		from = page.Next
	}
	return noted, nil
}
