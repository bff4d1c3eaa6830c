package api

import (
	"errors"
	"io"

	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/methods"
)

// The services' names.
const (
	transactionsService = "paxoscp.v1.Transactions"
	tablesService       = "paxoscp.v1.Tables"
)

// route is one method, for gRPC and JSON alike.
type route struct {
	service, method string
	// streams is set unless it is a single call.
	streams bool
	serve   func(*gate.Call, messages) error
}

// messages is a call's transport.
type messages interface {
	receive(proto.Message) error
	send(proto.Message) error
}

func routes(tx *methods.Transactions, tables *methods.Tables) []route {
	return []route{
		single(transactionsService, "Get", tx.Get),
		single(transactionsService, "Scan", tx.Scan),
		single(transactionsService, "Put", tx.Put),
		single(transactionsService, "Delete", tx.Delete),
		single(transactionsService, "Add", tx.Add),
		single(transactionsService, "Change", tx.Change),
		single(transactionsService, "Batch", tx.Batch),
		single(transactionsService, "NewId", tx.NewID),
		single(transactionsService, "Outcome", tx.Outcome),
		streaming(transactionsService, "Transact", tx.Transact),
		streaming(transactionsService, "Watch", tx.Watch),
		single(transactionsService, "Groups", tx.Groups),
		single(transactionsService, "Drop", tx.Drop),
		single(tablesService, "Describe", tables.Describe),
		single(tablesService, "List", tables.List),
		single(tablesService, "Create", tables.Create),
		single(tablesService, "Alter", tables.Alter),
		single(tablesService, "Empty", tables.Empty),
		single(tablesService, "Remove", tables.Remove),
	}
}

// start serves a call on a goroutine of its own, and ends it. The service's code runs there too,
// so a panic must end the process, where net/http would carry on with its state half changed.
func start(c *gate.Call, serve func(*gate.Call) error) <-chan error {
	done := make(chan error, 1)
	go func() {
		err := serve(c)
		c.End()
		done <- err
	}()
	return done
}

// message is a pointer to a generated type.
type message[T any] interface {
	*T
	proto.Message
}

func single[In, Out any, I message[In], O message[Out]](service, method string, serve func(*gate.Call, I) (O, error)) route {
	return route{service: service, method: method, serve: func(c *gate.Call, m messages) error {
		req, err := stream[In, Out, I, O]{c, m}.Receive()
		if errors.Is(err, io.EOF) {
			return fault.Invalid("the call has no request")
		}
		if err != nil {
			return err
		}
		reply, err := serve(c, req)
		if err != nil {
			return err
		}
		// A first message does not wait for its client. To abandon it would hide a commit.
		return m.send(reply)
	}}
}

func streaming[In, Out any, I message[In], O message[Out]](service, method string, serve func(*gate.Call, methods.Stream[In, Out]) error) route {
	return route{service: service, method: method, streams: true, serve: func(c *gate.Call, m messages) error {
		return serve(c, stream[In, Out, I, O]{c, m})
	}}
}

// stream is a [methods.Stream] whose waits the gate can see.
type stream[In, Out any, I message[In], O message[Out]] struct {
	call     *gate.Call
	messages messages
}

func (s stream[In, Out, I, O]) Receive() (*In, error) {
	if err := s.call.Context().Err(); err != nil {
		return nil, err
	}
	req := new(In)
	if err := s.call.AwaitClient(func() error { return s.messages.receive(I(req)) }); err != nil {
		return nil, err
	}
	return req, nil
}

func (s stream[In, Out, I, O]) Send(reply *Out) error {
	return s.call.AwaitClient(func() error { return s.messages.send(O(reply)) })
}
