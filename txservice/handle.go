package txservice

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice/internal/group"
)

// Handle answers one encoded request from a client in this process. It is there
// for txclient.WithLocalService; the encoding is not a public interface.
func (s *Service) Handle(ctx context.Context, request []byte) []byte {
	return serveBytes(request, func(req *wire.Request) *wire.Reply {
		bounded, cancel := context.WithCancel(s.deadlineFor(req))
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		return s.serve(bounded, s.Site(), req)
	})
}

func (s *Service) serveNetwork(_ context.Context, from string, request []byte) []byte {
	<-s.assembled
	return serveBytes(request, func(req *wire.Request) *wire.Reply { return s.serve(s.deadlineFor(req), from, req) })
}

func (s *Service) serveSelf(_ context.Context, req *wire.Request) *wire.Reply {
	return s.serve(s.deadlineFor(req), s.Site(), req)
}

func serveBytes(request []byte, serve func(*wire.Request) *wire.Reply) []byte {
	req := new(wire.Request)
	if err := codec.Unmarshal(request, req); err != nil {
		return codec.Marshal(&wire.Reply{Error: &wire.Error{Code: wire.Invalid, Message: err.Error()}})
	}
	return codec.Marshal(serve(req))
}

func (s *Service) deadlineFor(req *wire.Request) context.Context {
	if req.Kind().Needs().Deadline == wire.Long {
		return s.scope.LongDeadline()
	}
	return s.scope.ShortDeadline()
}

func (s *Service) serve(ctx context.Context, from string, req *wire.Request) *wire.Reply {
	kind, reply := req.Kind(), new(wire.Reply)
	err := s.admit(ctx, kind, req.Group)
	if err == nil {
		err = handlers[kind](s, ctx, group.Call{From: from, Request: req, Reply: reply})
	}
	if err != nil {
		err = s.explain(err)
		reply = &wire.Reply{Error: &wire.Error{Code: wire.CodeOf(err), Message: err.Error()}}
	}
	reply.Epoch = s.site.Members().Epoch
	return reply
}

// admit waits for the cluster to form, and sends the clients of a site that is
// sick, or not part of it, elsewhere.
func (s *Service) admit(ctx context.Context, kind wire.Kind, name txlog.Group) error {
	admission := kind.Needs().Admission
	if err := s.scope.Life().Err(); err != nil || admission == wire.Always {
		return err
	}
	if !s.groups.Ready() {
		select {
		case <-s.groups.BecomesReady():
		case <-ctx.Done():
			return errors.New(s.site.Problem())
		}
	}
	if _, member := s.site.Members().Find(s.Site()); !member && admission == wire.AsTransaction {
		return errors.New(s.site.Problem())
	}
	if err := txlog.CheckSize("group name", len(name), txlog.MaxGroup); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	switch {
	case kind == wire.KindProbe:
		return s.health.Check(ctx)
	case admission == wire.AsTransaction:
		return s.health.Aside()
	}
	return nil
}

// explain gives the cause of a request that failed only because its context ended.
func (s *Service) explain(err error) error {
	switch trouble := s.health.Trouble(); {
	case s.scope.Stopped():
		return context.Cause(s.scope.Life())
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	case trouble != nil:
		return fmt.Errorf("no answer in time: %w", trouble.Cause)
	}
	return fmt.Errorf("no answer in time from its store or from a majority of sites (%w)", err)
}
