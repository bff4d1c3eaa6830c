package methods

import (
	"context"
	"iter"
	"slices"

	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
)

func recordOf(t *pb.Table) registry.Table {
	return registry.Table{Version: registry.Version(t.GetVersion()), Families: toStrings(t.GetFamilies()), Disabled: t.GetDisabled(), Settings: t.GetSettings()}
}

func tableOf(group string, t registry.Table) *pb.Table {
	return &pb.Table{Group: group, Version: uint64(t.Version), Families: toBytes(t.Families), Disabled: t.Disabled, Settings: t.Settings}
}

// Describe gives a table's record.
func (s *Tables) Describe(c *gate.Call, req *pb.DescribeRequest) (*pb.Table, error) {
	if err := c.Require(req.GetGroup(), gate.AnyRight); err != nil {
		return nil, err
	}
	t, err := s.Registry.Table(c.Context(), req.GetGroup())
	return tableOf(req.GetGroup(), t), err
}

// List gives a page of the groups, together with the tables whose group was dropped alone.
func (s *Tables) List(c *gate.Call, req *pb.ListRequest) (*pb.ListResponse, error) {
	groups, err := visible(c, req.GetAfter(), s.Client.GroupsFrom)
	if err != nil {
		return nil, err
	}
	recorded, err := visible(c, req.GetAfter(), s.recordedFrom)
	names := slices.Compact(slices.Sorted(slices.Values(slices.Concat(groups, recorded))))
	return &pb.ListResponse{Groups: names[:min(len(names), namesPerPage)]}, err
}

func (s *Tables) recordedFrom(ctx context.Context, first string) iter.Seq2[string, error] {
	return func(yield func(string, error) bool) {
		for t, err := range s.Registry.Tables(ctx, first) {
			if !yield(t.Name, err) {
				return
			}
		}
	}
}

// Create makes a table.
func (s *Tables) Create(c *gate.Call, t *pb.Table) (*pb.Table, error) {
	if err := c.Require(t.GetGroup(), gate.ToWrite); err != nil {
		return nil, err
	}
	return t, s.Registry.CreateTable(c.Context(), t.GetGroup(), recordOf(t))
}

// Alter replaces a table's record.
func (s *Tables) Alter(c *gate.Call, req *pb.AlterRequest) (*pb.Table, error) {
	t := req.GetTable()
	if err := c.Require(t.GetGroup(), gate.ToWrite); err != nil {
		return nil, err
	}
	return t, s.Registry.AlterTable(c.Context(), t.GetGroup(), registry.Version(req.GetOldVersion()), recordOf(t))
}

// Empty removes a disabled table's rows.
func (s *Tables) Empty(c *gate.Call, req *pb.DisabledTable) (*pb.Table, error) {
	t, err := s.disabled(c, req)
	if err != nil {
		return nil, err
	}
	return tableOf(req.GetGroup(), t), s.Registry.Empty(c.Context(), req.GetGroup())
}

// Remove drops a disabled table.
func (s *Tables) Remove(c *gate.Call, req *pb.DisabledTable) (*pb.RemoveResponse, error) {
	if _, err := s.disabled(c, req); err != nil {
		return nil, err
	}
	return new(pb.RemoveResponse), s.Registry.Drop(c.Context(), req.GetGroup())
}

func (s *Tables) disabled(c *gate.Call, req *pb.DisabledTable) (registry.Table, error) {
	if err := c.Require(req.GetGroup(), gate.ToWrite); err != nil {
		return registry.Table{}, err
	}
	return s.Registry.CheckDisabled(c.Context(), req.GetGroup(), registry.Version(req.GetVersion()))
}
