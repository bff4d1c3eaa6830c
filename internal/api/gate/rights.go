package gate

import (
	"strings"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/txlog"
)

// credential is a call's token, if it has one. The token itself is not kept, and so cannot
// reach a log or a message.
type credential struct {
	given bool
	hash  registry.TokenHash
}

func parseCredential(authorization []string) (credential, error) {
	if len(authorization) == 0 {
		return credential{}, nil
	}
	words := strings.Fields(authorization[0])
	if len(authorization) > 1 || len(words) != 2 || !strings.EqualFold(words[0], "Bearer") {
		return credential{}, fault.New(pb.Reason_NO_USER, `send one header of the form "Authorization: Bearer TOKEN"`)
	}
	return credential{true, registry.Token(words[1]).Hash()}, nil
}

// User is who makes a call.
type User = registry.Named[*registry.User]

// anyone is the user of a loopback listener in a cluster that has had none.
var anyone = User{Record: &registry.User{Read: []string{""}, Write: []string{""}}}

func (c credential) user(view *registry.View, loopback bool) (User, error) {
	if !c.given {
		if loopback && !view.Guarded() {
			return anyone, nil
		}
		return User{}, fault.New(pb.Reason_NO_USER, `the call needs "Authorization: Bearer TOKEN", with a token from "paxoscp user add"`)
	}
	user, found := view.User(c.hash)
	if !found {
		return User{}, fault.New(pb.Reason_NO_USER, "the token is no user's: it is mistyped, from another cluster, or its user was removed")
	}
	return user, nil
}

// User returns the call's user, with the rights that it has now.
func (c *Call) User() (User, error) {
	view, err := c.gate.mirror.Recent(c.ctx)
	if err != nil {
		return User{}, err
	}
	return c.who.user(view, c.gate.loopback)
}

// Rights is what something needs on a group. With none set, either right will do.
type Rights struct{ Read, Write bool }

// With returns what both need.
func (r Rights) With(more Rights) Rights {
	return Rights{Read: r.Read || more.Read, Write: r.Write || more.Write}
}

// The usual needs.
var (
	ToRead   = Rights{Read: true}
	ToWrite  = Rights{Write: true}
	AnyRight = Rights{}
)

// Require checks a group's name, and the user's rights on it.
func (c *Call) Require(group string, needs Rights) error {
	if group == "" {
		// That is the system group's name.
		return fault.Invalid("the group name is empty")
	}
	if err := txlog.CheckSize("group name", len(group), txlog.MaxGroup); err != nil {
		return err
	}
	user, err := c.User()
	if err != nil {
		return err
	}
	reads, writes := user.Record.MayRead(group), user.Record.MayWrite(group)
	switch {
	case needs.Write && !writes:
		return fault.New(pb.Reason_NO_RIGHT, "user %q may not write group %q", user.Name, group)
	case (needs.Read || !writes) && !reads:
		return fault.New(pb.Reason_NO_RIGHT, "user %q may not read group %q", user.Name, group)
	}
	return nil
}

// RequireTable checks that a group's record as a table has a version.
func (c *Call) RequireTable(group string, version registry.Version) error {
	view, err := c.gate.mirror.Recent(c.ctx)
	if err == nil && view.TableVersion(group) != version {
		// The client may be the first to know.
		view, err = c.gate.mirror.Confirmed(c.ctx)
	}
	if err == nil && view.TableVersion(group) != version {
		return fault.New(pb.Reason_TABLE_CHANGED, "table %q has changed: describe it again", group)
	}
	return err
}
