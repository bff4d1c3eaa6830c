package hbase

import (
	"context"
	"math/rand/v2"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/hbase/internal/rpc"
)

// stamper reads and advances the stamps of a store's tables, which any number
// of services do at once. Two rules keep out false alarms and missed ones:
//
//   - A count is passed on only after its own table has been seen to hold it. So
//     no crash and no late write leaves a sound table below what another says.
//   - A stamp changes only by a conditional put on a value that passed a check.
//     So a table that has gone back stays back, whatever else is written to it.
//
// A counter that rode along with each write would be cheaper, but the first
// write to reach a damaged table would erase the evidence.
type stamper struct {
	namespace

	mu    sync.Mutex
	known stamp // the highest counts that any table has shown
}

// condemnTimeout bounds the attempt to record damage, which delays its report.
const condemnTimeout = 2 * time.Second

// check reads the stamps, and fails if a table has gone back.
func (s *stamper) check(ctx context.Context) (reading, error) {
	for again := false; ; again = true {
		before := s.knowledge()
		found, err := s.read(ctx)
		if err != nil {
			return reading{}, err
		}
		if t, cause := found.fault(before); cause != "" {
			// A region server that has lost the region answers reads for a moment
			// with old values. It cannot complete a write.
			current, err := s.swap(ctx, t, found[t], found[t])
			if err != nil {
				return reading{}, err
			}
			if current {
				s.condemn(ctx, t, found)
				return reading{}, damaged(s.table(t), cause)
			}
			continue
		}
		// A table that seems behind another may merely have been read first. The
		// next reading must show it caught up.
		if _, cause := found.fault(s.learn(found)); cause == "" || again {
			return found, nil
		}
	}
}

// advance returns once every table's count has risen since the call, and the
// other two tables say so. That takes a read and two writes in a row.
func (s *stamper) advance(ctx context.Context) error {
	found, err := s.check(ctx)
	for err == nil && found.owner() == 0 {
		// Services that race to stamp a store first are settled by one table.
		first := stamp{store: storeID(rand.Uint64() | 1), counts: counts{recordsTable: 1}}
		if _, err = s.swap(ctx, recordsTable, stamp{}, first); err == nil {
			found, err = s.check(ctx)
		}
	}
	var goal counts
	for t := range tableCount {
		goal[t] = found[t].counts[t] + 1
	}
	for err == nil {
		var behind []table
		for t := range tableCount {
			if !found[t].counts.covers(goal) {
				behind = append(behind, t)
			}
		}
		if behind == nil {
			return nil
		}
		found, err = s.raise(ctx, behind, found)
	}
	return err
}

// raise tries once to write all that is known into the tables' stamps, and
// returns the stamps as they are afterwards.
func (s *stamper) raise(ctx context.Context, tables []table, found reading) (reading, error) {
	known := s.knowledge()
	var group errgroup.Group
	var overtaken [tableCount]bool
	for _, t := range tables {
		group.Go(func() error {
			next := successor(t, found[t], known)
			swapped, err := s.swap(ctx, t, found[t], next)
			found[t], overtaken[t] = next, !swapped
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return reading{}, err
	}
	if overtaken != [tableCount]bool{} {
		return s.check(ctx)
	}
	s.learn(found)
	return found, nil
}

// successor is the stamp that follows a table's old one.
func successor(t table, old, known stamp) stamp {
	next := stamp{store: known.store, counts: old.counts.max(known.counts)}
	next.counts[t] = old.counts[t] + 1
	return next
}

// condemn records damage in the other tables. They usually show it anyway, but
// not if they went back too, and then only this service's memory knows.
func (s *stamper) condemn(ctx context.Context, culprit table, found reading) {
	ctx, cancel := context.WithTimeout(ctx, condemnTimeout)
	defer cancel()
	known := s.knowledge()
	known.counts[culprit] = condemned
	for t := range tableCount {
		// The namespace may hold a new, sound store by now.
		if t != culprit && found[t].store == known.store && found[t].counts[culprit] != condemned {
			_, _ = s.swap(ctx, t, found[t], successor(t, found[t], known))
		}
	}
}

func (s *stamper) knowledge() stamp {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.known
}

// learn takes in stamps that the tables have shown, and returns all that is known.
func (s *stamper) learn(found reading) stamp {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.known.store == 0 {
		s.known.store = found.owner()
	}
	for _, shown := range found {
		if shown.store == s.known.store {
			s.known.counts = s.known.counts.max(shown.counts)
		}
	}
	return s.known
}

func (s *stamper) read(ctx context.Context) (reading, error) {
	var found reading
	group, ctx := errgroup.WithContext(ctx)
	for t := range tableCount {
		group.Go(func() error {
			column := rpc.Columns{Family: tables[t].stampFamily, Qualifiers: []string{stampQualifier}}
			cells, err := s.client.Get(ctx, s.table(t), rpc.Get{Row: stampRow, Columns: column})
			if err != nil || len(cells) == 0 {
				return err
			}
			var ok bool
			if found[t], ok = decodeStamp(cells[0].Value); !ok {
				return damaged(s.table(t), "has a stamp that paxoscp did not write")
			}
			return nil
		})
	}
	err := group.Wait()
	return found, err
}

// swap always writes at one timestamp. The later cell wins and a flush drops
// the earlier, so stamps do not pile up even where every version is kept.
func (s *stamper) swap(ctx context.Context, t table, old, next stamp) (bool, error) {
	family := tables[t].stampFamily
	return s.client.CheckAndPut(ctx, s.table(t),
		rpc.Condition{Family: family, Qualifier: stampQualifier, Value: old.encode()},
		[]rpc.Cell{{Row: stampRow, Family: family, Qualifier: stampQualifier, Timestamp: stampTimestamp, Value: next.encode()}})
}
