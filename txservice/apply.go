package txservice

import (
	"context"
	"fmt"
	"time"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txservice/store"
)

// applyBytes is about how much of the log one write to the store takes.
const applyBytes = 1 << 20

var storeKinds = [...]store.Kind{txlog.Put: store.Put, txlog.DeleteAttr: store.DeleteAttr, txlog.DeleteRow: store.DeleteRow}

// applier is the state of [group.apply].
type applier struct {
	worker
	// Only apply uses the pacers.
	entries, versions pacer
	// since is when the write in progress began, if there is one. The group's lock
	// guards it.
	since time.Time
}

// busyFor returns how long the write in progress has taken so far.
func (a *applier) busyFor() time.Duration {
	if a.since.IsZero() {
		return 0
	}
	return time.Since(a.since)
}

// apply writes decided entries and their data to the store. Each cell gets one
// final value per position, so it does no harm that a write is repeated, lands
// late, or is made by several services at once.
func (g *group) apply() {
	for {
		g.mu.Lock()
		links, _ := g.linksFrom(g.applied.Position + 1)
		space := g.space
		if len(links) == 0 {
			g.applier.since = time.Time{}
			g.mu.Unlock()
			return
		}
		g.applier.since = time.Now()
		g.mu.Unlock()
		size := 0
		for i, l := range links {
			if size += len(l.Value.Bytes); size >= applyBytes {
				links = links[:i+1]
				break
			}
		}
		entries := make([][]byte, len(links))
		versions := make([]store.Version, 0, links[len(links)-1].Writes-links[0].Writes+uint64(8*len(links[0].Entry.Txs)))
		for i, l := range links {
			folded := l.Entry.Fold()
			g.svc.cacheWrites(space, l.Position, folded)
			entries[i], versions = codec.Marshal(&l.Logged), appendVersions(versions, l.Position, folded)
		}
		if !g.write(links[0].Position, entries, versions) {
			return
		}
		g.mu.Lock()
		g.setApplied(links[len(links)-1].chain)
		g.mu.Unlock()
	}
}

func appendVersions(versions []store.Version, at txlog.Position, writes []txlog.Write) []store.Version {
	for _, w := range writes {
		versions = append(versions, store.Version{Kind: storeKinds[w.Kind], Position: store.Position(at), Key: w.Key, Attr: w.Attr, Value: w.Value})
	}
	return versions
}

// write stores entries and their versions side by side, however long that takes.
// It returns false if the service stops first.
func (g *group) write(first txlog.Position, entries [][]byte, versions []store.Version) bool {
	s, name := g.svc, store.Group(g.name)
	insist := func(p *pacer, count int, write func(ctx context.Context, from, to int) error) bool {
		done := 0
		return s.retry("applying the log", func() (err error) {
			if done, err = s.inPieces(p, done, count, write); err != nil {
				return fmt.Errorf("group %q: %w", string(g.name), err)
			}
			return nil
		})
	}
	appended := make(chan bool, 1)
	go func() {
		appended <- insist(&g.applier.entries, len(entries), func(ctx context.Context, from, to int) error {
			return s.store.Append(ctx, name, store.Position(first)+store.Position(from), entries[from:to])
		})
	}()
	written := insist(&g.applier.versions, len(versions), func(ctx context.Context, from, to int) error {
		return s.store.Write(ctx, name, versions[from:to])
	})
	return <-appended && written
}

// setApplied records that the store holds a prefix of the tip. It needs g.mu.
func (g *group) setApplied(to txlog.Chain) {
	if to.Position < g.applied.Position {
		return
	}
	pending, _ := g.linksFrom(g.applied.Position + 1)
	for _, l := range pending[:to.Position-g.applied.Position] {
		g.backlog -= len(l.Value.Bytes)
	}
	g.applied = to
	g.checkPrefixes()
	g.applications.wake(to.Position)
	g.forget(maxCached)
	g.advance()
	if g.term != nil {
		g.term.resume()
	}
}
