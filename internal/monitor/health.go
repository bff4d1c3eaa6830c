package monitor

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txservice"
)

var errStopped = errors.New("the service has stopped")

// serveHealth fails only if a restart could help.
func (m *Monitor) serveHealth(w http.ResponseWriter, _ *http.Request) {
	if len(m.running()) == 0 {
		answer(w, errStopped)
		return
	}
	answer(w, nil)
}

// serveReadiness passes if a service here could serve a transaction now.
func (m *Monitor) serveReadiness(w http.ResponseWriter, r *http.Request) {
	err := errStopped
	for _, service := range m.running() {
		if err = ready(r.Context(), service); err == nil {
			break
		}
	}
	answer(w, err)
}

func answer(w http.ResponseWriter, err error) {
	if err != nil {
		http.Error(w, printable.Line(err.Error()), http.StatusServiceUnavailable)
		return
	}
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintln(w, "ok")
}

// ready checks that the site votes, that a majority answers it, and that its own
// store does.
func ready(ctx context.Context, service *txservice.Service) error {
	reply, err := ask(ctx, service, &wire.Request{Hello: &wire.Hello{}})
	if err != nil {
		return err
	}
	if reply.Site.Problem != "" {
		return errors.New(reply.Site.Problem)
	}
	if _, err = ask(ctx, service, &wire.Request{Group: txlog.System, Begin: &wire.Begin{Confirm: true}}); err != nil {
		return err
	}
	_, err = ask(ctx, service, wire.NewProbe())
	return err
}

func ask(ctx context.Context, service *txservice.Service, req *wire.Request) (*wire.Reply, error) {
	reply := new(wire.Reply)
	if err := codec.Unmarshal(service.Handle(ctx, codec.Marshal(req)), reply); err != nil {
		return nil, err
	}
	if reply.Error != nil {
		return nil, reply.Error
	}
	return reply, nil
}
