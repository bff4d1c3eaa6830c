package admin

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrNoGroup reports a group that no transaction has written, or that was dropped.
var ErrNoGroup = errors.New("no such group")

// Groups yields every group that had a log before the call, in order of name and
// so with [txlog.System] first. That includes those that were dropped. It needs a
// majority, and fetches a page at a time. An error ends the iteration.
func (a *Admin) Groups(ctx context.Context) iter.Seq2[wire.GroupTip, error] {
	return pageGroups(wire.Groups{Confirm: true}, func(req *wire.Request) (*wire.Reply, error) { return a.router.Do(ctx, req) })
}

func pageGroups(first wire.Groups, call func(*wire.Request) (*wire.Reply, error)) iter.Seq2[wire.GroupTip, error] {
	return func(yield func(wire.GroupTip, error) bool) {
		for page := first; ; {
			reply, err := call(&wire.Request{Groups: &page})
			if err != nil {
				yield(wire.GroupTip{}, fmt.Errorf("listing the groups: %w", err))
				return
			}
			if len(reply.Groups) == 0 {
				return
			}
			for _, tip := range reply.Groups {
				if !yield(tip, nil) {
					return
				}
			}
			page.From = reply.Groups[len(reply.Groups)-1].Group + "\x00"
		}
	}
}

// FindGroup returns [ErrNoGroup] unless the group exists. Without a majority, it takes
// one site's word that it does.
func (a *Admin) FindGroup(ctx context.Context, group txlog.Group) error {
	err := a.findGroup(ctx, group, true)
	if err != nil && !errors.Is(err, ErrNoGroup) && a.findGroup(ctx, group, false) == nil {
		return nil
	}
	return err
}

func (a *Admin) findGroup(ctx context.Context, group txlog.Group, exact bool) error {
	if err := txlog.CheckSize("group name", len(group), txlog.MaxGroup); err != nil {
		return err
	}
	reply, err := a.router.Do(ctx, &wire.Request{Groups: &wire.Groups{From: group, Confirm: exact, Exact: exact, Limit: 1}})
	if err != nil || len(reply.Groups) > 0 && reply.Groups[0].Group == group && !reply.Groups[0].Vacant {
		return err
	}
	return fmt.Errorf("%w: %s; paxoscp groups lists them", ErrNoGroup, printable.Brief(group))
}

// GroupName returns a group's name as people see it.
func GroupName(group txlog.Group) string {
	switch group {
	case txlog.System:
		return "(system)"
	case "(system)":
		return `"(system)"`
	}
	return printable.Word(group)
}
