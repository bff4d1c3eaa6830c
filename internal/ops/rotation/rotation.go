// Package rotation replaces a running cluster's key without cutting anyone off.
//
// A process seals with the first key of its key file, and opens with any of them.
// So a new key is added last, then promoted to first, and then the others are
// retired. Each step edits one key file, which the operator copies to every
// service and client before the next.
//
// The invariant is that every service can open what any other seals. Unless it is
// forced, a step that could break that changes nothing: a key is promoted only once
// all services accept it, and the others go only once all seal with it. Clients
// cannot be asked, so they are the operator's care.
package rotation

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/peers"
)

// Services get reloadGrace to notice a key file that has just changed, and are
// asked every recheckEvery meanwhile.
const (
	reloadGrace  = 3 * time.Second
	recheckEvery = reloadGrace / 12
)

// ErrNothingToPromote means that no key was added.
var ErrNothingToPromote = errors.New("the key file has only one key")

// Services asks all of a cluster's services about their keys, as [admin.Admin]
// does. A check returns [admin.ErrRefused] if any of them fails it.
type Services interface {
	CheckKeyAccepted(ctx context.Context, key cluster.Key) error
	CheckKeySeals(ctx context.Context, key cluster.Key) error
	io.Closer
}

// Rotation takes the steps for one cluster file.
type Rotation struct {
	// Path is the cluster file, which names the key file.
	Path string
	// Force takes a step without asking the services, and adds a key in the middle
	// of a rotation.
	Force bool
	// Connect is called only by a step that has to ask the services.
	Connect func() (Services, error)
}

// Add appends a new key, which opens datagrams but seals none.
func (r Rotation) Add() error {
	config, err := cluster.Load(r.Path)
	if err != nil {
		return err
	}
	if n := len(config.Keys); n > 1 && !r.Force {
		return fmt.Errorf("the key file has %d keys, so a rotation is under way: finish it with key promote and key retire, or use --force", n)
	}
	return cluster.AddKey(r.Path)
}

// Promote makes the last key the one that seals, once every service accepts it.
func (r Rotation) Promote(ctx context.Context) error {
	config, err := cluster.Load(r.Path)
	if err != nil {
		return err
	}
	if len(config.Keys) == 1 {
		return ErrNothingToPromote
	}
	newest := config.Keys[len(config.Keys)-1]
	if err := r.await(ctx, func(s Services) error { return s.CheckKeyAccepted(ctx, newest) }); err != nil {
		return err
	}
	return cluster.PromoteKey(r.Path)
}

// Retire drops all keys but the first, once every service seals with that one. It
// may be repeated.
func (r Rotation) Retire(ctx context.Context) error {
	config, err := cluster.Load(r.Path)
	if err != nil {
		return err
	}
	if len(config.Keys) > 1 {
		if err := r.await(ctx, func(s Services) error { return s.CheckKeySeals(ctx, config.Keys[0]) }); err != nil {
			return err
		}
	}
	return cluster.RetireKeys(r.Path)
}

// await repeats a check that the services fail, for at most reloadGrace.
func (r Rotation) await(ctx context.Context, check func(Services) error) error {
	if r.Force {
		return nil
	}
	services, err := r.Connect()
	if err != nil {
		return err
	}
	defer services.Close()
	for start := time.Now(); ; {
		err := check(services)
		if !errors.Is(err, admin.ErrRefused) {
			return err
		}
		if time.Since(start) > reloadGrace || peers.Sleep(ctx, recheckEvery) != nil {
			return fmt.Errorf("%w; copy the key file there and try again, or use --force to cut such a service off", err)
		}
	}
}
