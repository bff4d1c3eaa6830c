package system

import "github.com/paxoscp/paxoscp/internal/txlog"

// RowOfGroup returns the row that is written when a group is entered.
func RowOfGroup(name txlog.Group) txlog.Range { return txlog.Row(groupRowPrefix + string(name)) }
