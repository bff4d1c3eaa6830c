package methods

import (
	"context"
	"iter"
	"strings"
	"unicode/utf8"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

const namesPerPage = 1000

// Groups lists a page of the user's groups.
func (s *Transactions) Groups(c *gate.Call, req *pb.GroupsRequest) (*pb.GroupsResponse, error) {
	names, err := visible(c, req.GetAfter(), s.Client.GroupsFrom)
	return &pb.GroupsResponse{Groups: names}, err
}

// visible returns a page of the names on which the user has a right. It reads only under the
// user's prefixes, and leaves out the names that a protobuf string cannot hold.
func visible(c *gate.Call, after string, namesFrom func(context.Context, string) iter.Seq2[string, error]) ([]string, error) {
	if err := txlog.CheckSize("group name", len(after), txlog.MaxGroup); err != nil {
		return nil, err
	}
	user, err := c.User()
	if err != nil {
		return nil, err
	}
	var page []string
	// next is the least name that may be left.
	next := after + "\x00"
	for _, prefix := range user.Record.Prefixes() {
		if next > prefix && !strings.HasPrefix(next, prefix) {
			continue
		}
		for name, err := range namesFrom(c.Context(), max(next, prefix)) {
			if err != nil {
				// The service reads past the prefix, so its error may name another user's group.
				return nil, fault.New(fault.Of(err).Reason, "the cluster cannot list its groups now; paxoscp status may show why")
			}
			if !strings.HasPrefix(name, prefix) {
				next = name
				break
			}
			if utf8.ValidString(name) {
				page = append(page, name)
			}
			if len(page) == namesPerPage {
				return page, nil
			}
		}
	}
	return page, nil
}

// Drop removes a group.
func (s *Transactions) Drop(c *gate.Call, req *pb.DropRequest) (*pb.DropResponse, error) {
	if err := c.Require(req.GetGroup(), gate.ToWrite); err != nil {
		return nil, err
	}
	return new(pb.DropResponse), s.Registry.Drop(c.Context(), req.GetGroup())
}
