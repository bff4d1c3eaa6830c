package locks

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// rows has attribute x in the rows a, b and d, at every position.
type rows struct{}

func (rows) Read(_ context.Context, req *wire.Read, page *wire.Page) error {
	*page = wire.Page{At: req.At}
	for _, key := range []string{"a", "b", "d"} {
		if key == req.From.Key || len(req.Attrs) == 0 && key > req.From.Key {
			page.Cells = append(page.Cells, wire.Cell{Key: key, Attr: "x"})
		}
	}
	return nil
}

// wantRead compares a summary of the answer, and the time that it took.
func (r *rig) wantRead(req wire.Read, want string, after time.Duration) {
	r.Helper()
	var reply wire.Reply
	guard, start := Guard{Book: &r.book, Reader: rows{}}, time.Now()
	err := guard.Read(r.Context(), &req, &reply)
	if got := summary(&reply, err); got != want || time.Since(start) != after {
		r.Errorf("got %q after %v, want %q after %v", got, time.Since(start), want, after)
	}
}

func summary(reply *wire.Reply, err error) string {
	refusal, refused := errors.AsType[*wire.Error](err)
	switch {
	case refused && refusal.Code == wire.TooOld:
		return "too old"
	case refused && refusal.Code == wire.Overloaded:
		return "overloaded"
	case err != nil:
		return err.Error()
	}
	text := fmt.Sprint("at ", reply.Page.At)
	if reply.Waiting {
		text = "try " + text
	}
	for _, c := range reply.Page.Cells {
		text += " " + c.Key
	}
	if reply.Page.Next != nil {
		text += ", next " + reply.Page.Next.Key
	}
	return text
}

func TestReadOfALockedCell(t *testing.T) {
	for name, c := range map[string]struct {
		req                          wire.Read
		onCommit, onAbort, whileOpen string
	}{
		"fails":        {wire.Read{}, "too old", "at 1 a", "overloaded"},
		"may be later": {wire.Read{OrLater: true}, "at 2 a", "at 1 a", "overloaded"},
		"moves":        {wire.Read{Locked: wire.MoveOnCommit}, "try at 2", "at 1 a", "try at 1"},
	} {
		req := c.req
		req.At, req.From, req.Attrs = 1, txlog.Cell{Key: "a"}, []string{"x"}
		t.Run(name, func(t *testing.T) {
			run(t, func(r *rig) {
				a := r.lock("a")
				r.wantRead(req, c.whileOpen, Patience(timeout))
				r.meanwhile(func() { r.commit(a) })
				r.wantRead(req, c.onCommit, timeout/10)
				r.wantRead(req, c.onCommit, 0)
			})
			run(t, func(r *rig) {
				a := r.lock("a")
				r.meanwhile(func() { r.abort(a) })
				r.wantRead(req, c.onAbort, timeout/10)
			})
		})
	}
}

func TestAReadMayAskToBeToldOfALockAtOnce(t *testing.T) {
	run(t, func(r *rig) {
		a := r.lock("a")
		req := wire.Read{At: 1, From: txlog.Cell{Key: "a"}, Attrs: []string{"x"}, Locked: wire.ReportLock}
		r.wantRead(req, "try at 1", 0)
		r.commit(a)
		r.wantRead(req, "try at 2", 0)
	})
}

func TestReadsThatALockLetsPass(t *testing.T) {
	run(t, func(r *rig) {
		r.lock("a")
		r.wantRead(wire.Read{At: 1, From: txlog.Cell{Key: "a"}, Attrs: []string{"y"}}, "at 1 a", 0)
		r.wantRead(wire.Read{At: 1, From: txlog.Cell{Key: "b"}}, "at 1 b d", 0)
		r.wantRead(wire.Read{At: 1, Locked: wire.PastLocks}, "at 1 a b d", 0)
		r.wantRead(wire.Read{At: 0}, "at 0 a b d", 0)
	})
}

func TestAScanWaitsOnlyOnceItReachesALockedRow(t *testing.T) {
	run(t, func(r *rig) {
		r.lock("c") // which does not exist yet
		r.wantRead(wire.Read{At: 1}, "at 1 a b, next c", 0)
		r.wantRead(wire.Read{At: 1, From: txlog.Cell{Key: "c"}}, "overloaded", Patience(timeout))
	})
}
