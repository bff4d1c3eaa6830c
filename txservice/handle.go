package txservice

import (
	"context"
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Handle answers one encoded request from a client in this process. It is there
// for txclient.WithLocalService; the encoding is not a public interface.
func (s *Service) Handle(ctx context.Context, request []byte) []byte {
	return s.serveBytes(request, func(req *wire.Request) *wire.Reply {
		bounded, cancel := context.WithCancel(s.deadlineFor(req))
		defer cancel()
		defer context.AfterFunc(ctx, cancel)()
		return s.serve(bounded, s.self.Site, req)
	})
}

func (s *Service) serveNetwork(_ context.Context, from string, request []byte) []byte {
	<-s.opened
	return s.serveBytes(request, func(req *wire.Request) *wire.Reply { return s.serve(s.deadlineFor(req), from, req) })
}

func (s *Service) serveSelf(_ context.Context, req *wire.Request) *wire.Reply {
	return s.serve(s.deadlineFor(req), s.self.Site, req)
}

func (s *Service) serveBytes(request []byte, serve func(*wire.Request) *wire.Reply) []byte {
	req := new(wire.Request)
	if err := codec.Unmarshal(request, req); err != nil {
		return codec.Marshal(&wire.Reply{Error: &wire.Error{Code: wire.Invalid, Message: err.Error()}})
	}
	return codec.Marshal(serve(req))
}

func (s *Service) deadlineFor(req *wire.Request) context.Context {
	if req.Commit != nil && !req.Commit.Forwarded || req.Begin != nil && req.Begin.Confirm ||
		req.Outcome != nil || req.Collect != nil || req.ChangeSites != nil || req.Migrate != nil {
		return s.patient.context()
	}
	return s.quick.context()
}

func (s *Service) serve(ctx context.Context, from string, req *wire.Request) *wire.Reply {
	reply := new(wire.Reply)
	if err := s.dispatch(ctx, from, req, reply); err != nil {
		err = s.explain(err)
		*reply = wire.Reply{Error: &wire.Error{Code: wire.CodeOf(err), Message: err.Error()}}
	}
	reply.Epoch = s.members().Epoch
	return reply
}

// explain gives the cause of a request that failed only because its context ended.
func (s *Service) explain(err error) error {
	switch trouble := s.health.Trouble(); {
	case s.life.Err() != nil:
		return context.Cause(s.life)
	case !errors.Is(err, context.DeadlineExceeded):
		return err
	case trouble != nil:
		return fmt.Errorf("no answer in time: %w", trouble.Cause)
	}
	return fmt.Errorf("no answer in time from its store or from a majority of sites (%w)", err)
}

func (s *Service) dispatch(ctx context.Context, from string, req *wire.Request, reply *wire.Reply) error {
	switch {
	case s.life.Err() != nil:
		return s.life.Err()
	case req.Hello != nil:
		s.gossip.hello(req.Hello, reply)
		return nil
	case req.Aborted:
		s.counters.aborts.Add(1)
		return nil
	}
	if err := s.admit(ctx, req); err != nil {
		return err
	}
	switch {
	case req.Groups != nil:
		return s.groups.list(ctx, req.Groups, reply)
	case req.ChangeSites != nil:
		return s.changeSites(ctx, req.ChangeSites, reply)
	case req.Migrate != nil:
		return s.migrate(ctx, req.Group, req.Migrate)
	}
	g, err := s.groups.get(ctx, req.Group, isTransaction(req))
	if err != nil {
		return err
	}
	switch {
	case req.Read != nil:
		reply.Behind = req.Read.OrLater && g.behind()
		return g.read(ctx, req.Read, &reply.Page)
	case req.Commit != nil:
		return g.serveCommit(ctx, from, req.Commit, reply)
	case req.Accept != nil:
		return g.accept(ctx, req.Accept, reply)
	case req.Prepare != nil:
		return g.prepare(ctx, req.Prepare, reply)
	case req.Learn != nil:
		g.hearDecision(req.Learn)
		return nil
	case req.Begin != nil:
		return g.begin(ctx, req.Begin, reply)
	case req.Check != nil:
		return g.check(ctx, req.Check, reply)
	case req.Outcome != nil:
		return g.outcome(ctx, req.Outcome.ID, reply)
	case req.Progress != nil:
		return g.progress(ctx, req.Progress, reply)
	case req.Fetch != nil:
		return g.fetch(ctx, req.Fetch, reply)
	case req.Log != nil:
		return g.serveLog(ctx, req.Log, reply)
	case req.Collect != nil:
		return g.serveCollect(ctx, req.Collect, reply)
	}
	return wire.Errorf(wire.Invalid, "unknown request; is the client newer than the service?")
}

// isTransaction reports whether a request is an application's.
func isTransaction(req *wire.Request) bool {
	return req.Begin != nil || req.Read != nil && !req.Read.Hold || req.Check != nil || req.Commit != nil || req.Outcome != nil
}

// admit waits for the cluster to form, and sends the clients of a site that is
// sick, or not part of it, elsewhere.
func (s *Service) admit(ctx context.Context, req *wire.Request) error {
	if s.groups.members.Load() == nil {
		select {
		case <-s.groups.ready:
		case <-ctx.Done():
			return errors.New(s.site.problem())
		}
	}
	if _, member := s.members().Find(s.self.Site); !member && isTransaction(req) {
		return errors.New(s.site.problem())
	}
	if err := txlog.CheckSize("group name", len(req.Group), txlog.MaxGroup); err != nil {
		return wire.Errorf(wire.Invalid, "%v", err)
	}
	if req.Read != nil && req.Read.Probe {
		return s.health.Check(ctx)
	}
	if isTransaction(req) {
		return s.health.Aside()
	}
	return nil
}
