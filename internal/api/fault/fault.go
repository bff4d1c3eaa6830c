// Package fault turns errors into what the API's clients see: a reason, with its status in
// gRPC and in HTTP.
package fault

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"google.golang.org/grpc/codes"

	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/wire"
	"github.com/paxoscp/paxoscp/txclient"
)

// Error is the failure of a call.
type Error struct {
	Reason  pb.Reason
	Message string
	// ID settles an unknown outcome, unless it is empty.
	ID txclient.ID
}

func (e *Error) Error() string { return e.Message }

// New returns an [Error] with a formatted message.
func New(reason pb.Reason, format string, args ...any) error {
	return &Error{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Invalid returns the error of a call that is wrong.
func Invalid(format string, args ...any) error { return New(pb.Reason_INVALID, format, args...) }

// reasons is searched in order, since an error may match several.
var reasons = []struct {
	err    error
	reason pb.Reason
}{
	{txclient.ErrDropped, pb.Reason_DROPPED},
	{txclient.ErrConflict, pb.Reason_CONFLICT},
	{txclient.ErrTooOld, pb.Reason_TOO_OLD},
	{txclient.ErrRefused, pb.Reason_REFUSED},
	{txclient.ErrTooLarge, pb.Reason_TOO_LARGE},
	{txclient.ErrReplaced, pb.Reason_UNAVAILABLE},
	{txclient.ErrInvalid, pb.Reason_INVALID},
	{txclient.ErrNotFound, pb.Reason_NOT_FOUND},
	{registry.ErrExists, pb.Reason_EXISTS},
	{registry.ErrChanged, pb.Reason_TABLE_CHANGED},
	{txclient.ErrUnavailable, pb.Reason_UNAVAILABLE},
	{context.Canceled, pb.Reason_UNAVAILABLE},
	{context.DeadlineExceeded, pb.Reason_UNAVAILABLE},
}

// Of classifies an error that is not nil.
func Of(err error) *Error {
	// This comes first: every other reason promises that nothing was committed.
	if unknown, ok := errors.AsType[*txclient.UnknownOutcomeError](err); ok {
		e := &Error{Reason: pb.Reason_UNKNOWN_OUTCOME, Message: err.Error()}
		if errors.Is(err, txclient.ErrTooOld) {
			e.Reason = pb.Reason_FORGOTTEN
		}
		if unknown.Group != "" {
			e.ID = unknown.ID
		}
		return e
	}
	if e, ok := errors.AsType[*Error](err); ok {
		return e
	}
	if wire.CodeOf(err) == wire.Overloaded {
		return &Error{Reason: pb.Reason_OVERLOADED, Message: err.Error()}
	}
	for _, r := range reasons {
		if errors.Is(err, r.err) {
			return &Error{Reason: r.reason, Message: err.Error()}
		}
	}
	return &Error{Message: err.Error()}
}

// Status is how a reason shows on the wire.
type Status struct {
	Code codes.Code
	// Name is the code as JSON has it.
	Name string
	HTTP int
}

var (
	unknown      = Status{codes.Unknown, "unknown", http.StatusInternalServerError}
	outOfRange   = Status{codes.OutOfRange, "out_of_range", http.StatusBadRequest}
	invalid      = Status{codes.InvalidArgument, "invalid_argument", http.StatusBadRequest}
	precondition = Status{codes.FailedPrecondition, "failed_precondition", http.StatusBadRequest}
)

var statuses = map[pb.Reason]Status{
	pb.Reason_REASON_UNSPECIFIED: {codes.Internal, "internal", http.StatusInternalServerError},
	pb.Reason_CONFLICT:           {codes.Aborted, "aborted", http.StatusConflict},
	pb.Reason_UNKNOWN_OUTCOME:    unknown,
	pb.Reason_FORGOTTEN:          unknown,
	pb.Reason_OVERLOADED:         {codes.ResourceExhausted, "resource_exhausted", http.StatusTooManyRequests},
	pb.Reason_UNAVAILABLE:        {codes.Unavailable, "unavailable", http.StatusServiceUnavailable},
	pb.Reason_TOO_OLD:            outOfRange,
	pb.Reason_DROPPED:            outOfRange,
	pb.Reason_INVALID:            invalid,
	pb.Reason_TOO_LARGE:          invalid,
	pb.Reason_REFUSED:            precondition,
	pb.Reason_TABLE_CHANGED:      precondition,
	pb.Reason_NOT_FOUND:          {codes.NotFound, "not_found", http.StatusNotFound},
	pb.Reason_EXISTS:             {codes.AlreadyExists, "already_exists", http.StatusConflict},
	pb.Reason_NO_USER:            {codes.Unauthenticated, "unauthenticated", http.StatusUnauthorized},
	pb.Reason_NO_RIGHT:           {codes.PermissionDenied, "permission_denied", http.StatusForbidden},
	pb.Reason_IDLE:               {codes.DeadlineExceeded, "deadline_exceeded", http.StatusGatewayTimeout},
}

// Status returns the status of the error's reason.
func (e *Error) Status() Status { return statuses[e.Reason] }

// maxMessage keeps a message, even percent-encoded, within the 8 KiB of trailers that gRPC's
// clients take.
const maxMessage = 2000

// Brief returns the message as one line, without its middle if it quotes much.
func (e *Error) Brief() string {
	line := printable.Line(strings.ReplaceAll(e.Message, "\n", "; "))
	if len(line) > maxMessage {
		line = line[:maxMessage/2] + "..." + line[len(line)-maxMessage/2:]
	}
	return strings.ToValidUTF8(line, "")
}
