package admin

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// UserGroups returns the groups that a command is to work on: the named ones, or
// with no names all that users see. It returns [ErrNoGroup] for a name that
// does not exist, which must not pass for an empty group.
func (a *Admin) UserGroups(ctx context.Context, names []txlog.Group) ([]txlog.Group, error) {
	for _, name := range names {
		if err := a.findGroup(ctx, name, true); err != nil {
			return nil, err
		}
	}
	if len(names) > 0 {
		return names, nil
	}
	call := func(req *wire.Request) (*wire.Reply, error) { return a.router.Do(ctx, req) }
	for tip, err := range pageGroups(wire.Groups{Confirm: true, Exact: true}, call) {
		if err != nil {
			return nil, err
		}
		if tip.Group != txlog.System && !tip.Vacant {
			names = append(names, tip.Group)
		}
	}
	return names, nil
}
