package admin

import (
	"context"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// UserGroups returns the groups that a command is to work on: the named ones, or
// with no names all but the system group. It returns [ErrNoGroup] for a name that
// does not exist, which must not pass for an empty group.
func (a *Admin) UserGroups(ctx context.Context, names []txlog.Group) ([]txlog.Group, error) {
	for _, name := range names {
		if err := a.FindGroup(ctx, name); err != nil {
			return nil, err
		}
	}
	if len(names) > 0 {
		return names, nil
	}
	for tip, err := range a.Groups(ctx) {
		if err != nil {
			return nil, err
		}
		if tip.Group != txlog.System {
			names = append(names, tip.Group)
		}
	}
	return names, nil
}
