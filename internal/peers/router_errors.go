package peers

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/wire"
)

// failures says why each service that was tried gave no answer.
type failures []error

func (f failures) Error() string {
	causes := make([]string, len(f))
	for i, err := range f {
		causes[i] = err.Error()
	}
	return strings.Join(causes, "; ")
}

func isRefusal(err error) bool {
	_, refused := errors.AsType[*wire.Error](err)
	return refused
}

// explain returns the error of a request that no service answered.
func (r *Router) explain(ctx context.Context, f failures) error {
	switch {
	case len(f) == 0:
		return ctx.Err()
	case !slices.ContainsFunc(f, isRefusal) && r.onlyForeign():
		return fmt.Errorf("%w: %w", ErrReplaced, f)
	case ctx.Err() == nil:
		return f
	}
	return fmt.Errorf("%w: %w", f, ctx.Err())
}

// onlyForeign reports whether some services are of another cluster and the rest
// have failed. One such service may be a site that was set up wrongly.
func (r *Router) onlyForeign() bool {
	found := false
	for _, s := range r.route.Load().order {
		if r.greeter.isForeign(s) {
			found = true
		} else if !r.health.failed(s) {
			return false
		}
	}
	return found
}

// LostTouch reports whether the cluster has answered before, and too few of its
// sites for a majority do now. A changed key, id or address looks like that.
func (r *Router) LostTouch() bool {
	r.mu.Lock()
	members := r.members
	r.mu.Unlock()
	heard := 0
	for _, site := range members.Sites() {
		if slices.ContainsFunc(r.peers.allServices(site), func(s Service) bool { return !r.peers.Lost(s) }) {
			heard++
		}
	}
	return members.Epoch != 0 && heard < members.Majority()
}
