package peers

import (
	"context"
	"errors"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// ErrNoneLeft is the error of [Router.DoExcept] if it had no service to ask.
var ErrNoneLeft = errors.New("no other service to ask")

// DoExcept is [Router.Do] without some services, which are sound and yet cannot help
// with this request. They keep their place for all others. The result says who answered.
func (r *Router) DoExcept(ctx context.Context, except []Service, req *wire.Request) Result {
	if _, left := r.currentRoute().next(except); !left {
		return Result{Err: ErrNoneLeft}
	}
	result := r.try(ctx, Service{}, req, except)
	if f, ok := errors.AsType[failures](result.Err); ok {
		result.Err = r.explain(ctx, f)
	}
	return result
}
