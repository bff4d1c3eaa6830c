package wire

import (
	"errors"
	"fmt"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/paxos"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Reply answers a [Request]. Each kind of request says which fields it fills.
type Reply struct {
	Error *Error
	// Epoch is that of the cluster's sites as the service knows them. A client
	// that knows an older one asks for the new with [Hello].
	Epoch txlog.Epoch

	Page    Page
	Verdict txlog.Verdict
	Chain   *txlog.Chain
	Answer  *paxos.Answer
	Values  []txlog.Value
	Entries []txlog.Logged
	// Lead is the leader that the service knows of.
	Lead *paxos.Lead
	// Handover invites the service that forwarded a commit to take the lead.
	Handover bool
	Standing *Standing
	Site     *Site
	Groups   []GroupTip
	Sites    *Sites
	// Collected counts the versions that a [Collect] removed.
	Collected int
	// Behind warns that a [Begin] or [Read] was answered by a site that may have
	// missed much of the log, and with it a rise of the horizon.
	Behind bool
	// Waiting says that a lock or claim held the request up. It is to be sent again.
	Waiting bool
	// Group and Proof answer an [Across], and Open a [Locks].
	Group txlog.Group
	Proof txlog.Manifest
	Open  []txlog.ID
	Feed  *Feed
}

// Fields implements [codec.Message].
func (r *Reply) Fields(c *codec.Coder) {
	codec.Optional(c, 1, &r.Error)
	codec.Uint(c, 2, &r.Epoch)
	codec.Struct(c, 3, &r.Page)
	codec.Struct(c, 4, &r.Verdict)
	codec.Optional(c, 5, &r.Chain)
	codec.Optional(c, 6, &r.Answer)
	codec.List(c, 7, &r.Values)
	codec.List(c, 8, &r.Entries)
	codec.Optional(c, 9, &r.Lead)
	codec.Bool(c, 10, &r.Handover)
	codec.Optional(c, 11, &r.Standing)
	codec.Optional(c, 12, &r.Site)
	codec.List(c, 13, &r.Groups)
	codec.Optional(c, 14, &r.Sites)
	codec.Int(c, 15, &r.Collected)
	codec.Bool(c, 16, &r.Behind)
	codec.Bool(c, 17, &r.Waiting)
	codec.Bytes(c, 18, &r.Group)
	codec.List(c, 19, (*[]txlog.Share)(&r.Proof))
	codec.List(c, 20, &r.Open)
	codec.Optional(c, 21, &r.Feed)
}

// Code says what the sender of a failed request should do next.
type Code uint8

const (
	// Unavailable means that another service, or a later try, may succeed.
	Unavailable Code = iota
	// Overloaded means to try the same service again after a pause.
	Overloaded
	// TooOld means that the position lies below the group's horizon.
	TooOld
	// Invalid means that no service would accept the request.
	Invalid
)

// Error is a failure that crosses the network.
type Error struct {
	Code    Code
	Message string
}

// Errorf returns an [Error] with a formatted message.
func Errorf(code Code, format string, args ...any) error {
	return &Error{code, fmt.Sprintf(format, args...)}
}

// CodeOf returns the code of an error that is not nil. Any that is not an
// [Error] is Unavailable.
func CodeOf(err error) Code {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Code
	}
	return Unavailable
}

// AsUnavailable keeps the code of a failure in a service's own work from being
// taken for an answer about the client's transaction. It leaves nil as it is.
func AsUnavailable(err error) error {
	if err == nil || CodeOf(err) == Unavailable {
		return err
	}
	return Errorf(Unavailable, "%v", err)
}

func (e *Error) Error() string { return e.Message }

// Fields implements [codec.Message].
func (e *Error) Fields(c *codec.Coder) {
	codec.Uint(c, 1, &e.Code)
	codec.Bytes(c, 2, &e.Message)
}
