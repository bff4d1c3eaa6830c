package bank

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
)

// watcher keeps a copy of a group from its change feed alone. Now and then it stops, and
// resumes from its cursor at any site.
type watcher struct {
	bank  *Bank
	group string

	mu sync.Mutex
	// rows holds each row's one attribute. It is whole once there is a cursor.
	rows   map[string]string
	cursor txclient.Cursor
	// at is the position of the last event, and through the last that is known to have no more.
	at, through txclient.Position
	seen        map[txclient.ID]bool
}

func (w *watcher) work(ctx context.Context, d Dice) {
	for ctx.Err() == nil && !w.bank.t.Failed() {
		spell, cancel := context.WithTimeout(ctx, d.UpTo(8*w.bank.timeout))
		err := w.follow(spell, Pick(d, w.bank.clerks...).client)
		switch {
		case errors.Is(err, txclient.ErrDropped) && w.group != scratchGroup:
			w.bank.t.Errorf("the watcher of group %s, which nobody drops: %v", w.group, err)
		case errors.Is(err, txclient.ErrTooOld):
			w.forget()
			w.bank.journal.note(restartedWatch)
		case errors.Is(err, txclient.ErrUnavailable):
			time.Sleep(w.bank.timeout / 10)
		case spell.Err() == nil || !errors.Is(err, spell.Err()):
			w.bank.t.Errorf("the watcher of group %s: %v", w.group, err)
		}
		cancel()
	}
}

// follow returns the error that ended the watch.
func (w *watcher) follow(ctx context.Context, client *txclient.Client) error {
	start := txclient.After(w.cursor)
	resuming := w.cursor != ""
	if !resuming {
		w.forget() // a scan that was cut short
		start = txclient.FromScan()
	}
	for event, err := range client.Watch(ctx, w.group, "", "", start, txclient.WithProgress()) {
		if err == nil {
			err = w.take(event)
		}
		if err != nil {
			return err
		}
		if resuming {
			resuming = false
			w.bank.journal.note(resumedWatch)
		}
	}
	return errors.New("the watch ended with no error")
}

func (w *watcher) forget() {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.rows = map[string]string{}
	w.seen = map[txclient.ID]bool{}
	w.cursor = ""
	w.at = 0
	w.through = 0
}

func (w *watcher) take(event txclient.Event) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if event.Position < w.at || w.seen[event.ID] {
		return fmt.Errorf("%+v is a repeat, or out of order after position %d", event, w.at)
	}
	w.at = event.Position
	w.cursor = event.Cursor
	switch event.Kind {
	case txclient.EventScan:
	case txclient.EventProgress:
		w.through = event.Position
	case txclient.EventCommit:
		w.seen[event.ID] = true
		w.bank.journal.note(watchedCommit)
		if event.Nonce != "" {
			w.bank.journal.note(watchedResolve)
		}
	}
	for _, write := range event.Writes {
		if err := w.apply(write); err != nil {
			return fmt.Errorf("at position %d: %w", event.Position, err)
		}
	}
	return nil
}

// apply also checks every value that a counter takes. A gap shows in the next sum.
func (w *watcher) apply(write txclient.Write) error {
	if write.Kind == txclient.WriteAdd {
		before, err := counterValue([]byte(w.rows[write.Key]))
		if err != nil {
			return err
		}
		if write.Sum != before+write.Delta || write.Sum < 0 {
			return fmt.Errorf("the counter %s was %d, and %+d made it %d", write.Key, before, write.Delta, write.Sum)
		}
	}
	if write.Value == nil {
		delete(w.rows, write.Key)
	} else {
		w.rows[write.Key] = string(write.Value)
	}
	return nil
}

// check compares the copy with the group, which nobody writes any more.
func (w *watcher) check(ctx context.Context, client *txclient.Client) error {
	var stored map[string]string
	var at txclient.Position
	err := client.View(ctx, w.group, func(tx *txclient.Tx) error {
		stored = map[string]string{}
		for row, err := range tx.Scan("", "", 0) {
			if err != nil {
				return err
			}
			stored[row.Key] = string(row.Attrs[attr])
		}
		at = tx.Position()
		return nil
	})
	for ; err == nil; err = ctx.Err() {
		if copied, ok := w.copyAt(at); ok {
			return compareRows(copied, stored)
		}
		time.Sleep(10 * time.Millisecond)
	}
	return fmt.Errorf("waiting for position %d: %w", at, err)
}

func (w *watcher) copyAt(at txclient.Position) (map[string]string, bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	return maps.Clone(w.rows), w.through >= at
}

func compareRows(copied, stored map[string]string) error {
	all := maps.Clone(stored)
	maps.Copy(all, copied)
	var differences []string
	for key := range all {
		if copied[key] != stored[key] {
			differences = append(differences, fmt.Sprintf("%s is %q in the copy and %q in the group", key, copied[key], stored[key]))
		}
	}
	if len(differences) > 0 {
		return errors.New(strings.Join(differences, "; "))
	}
	return nil
}
