package registry

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

const (
	userPrefix  = "user/"
	maxUserName = 256
	maxPrefixes = 1024
)

// Token is a user's secret. It has at least 128 random bits, so a plain hash protects it.
type Token string

// TokenHash is all that the cluster keeps of a [Token].
type TokenHash [sha256.Size]byte

// Hash returns the token's hash.
func (t Token) Hash() TokenHash { return sha256.Sum256([]byte(t)) }

// User is a token's hash, and its rights by prefix of a group's name. Neither right includes
// the other.
type User struct {
	TokenHash   TokenHash
	Read, Write []string
}

// Fields implements [codec.Message].
func (u *User) Fields(c *codec.Coder) {
	codec.Array(c, 1, u.TokenHash[:])
	codec.Strings(c, 2, &u.Read)
	codec.Strings(c, 3, &u.Write)
}

// MayRead reports whether the user may read a group.
func (u *User) MayRead(group string) bool { return covers(u.Read, group) }

// MayWrite reports whether the user may write a group.
func (u *User) MayWrite(group string) bool { return covers(u.Write, group) }

func covers(prefixes []string, group string) bool {
	return slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(group, prefix) })
}

// Prefixes returns those on which the user has any right, in order. None begins with another.
func (u *User) Prefixes() []string {
	var outermost []string
	for _, prefix := range slices.Sorted(slices.Values(slices.Concat(u.Read, u.Write))) {
		if n := len(outermost); n == 0 || !strings.HasPrefix(prefix, outermost[n-1]) {
			outermost = append(outermost, prefix)
		}
	}
	return outermost
}

func checkUser(name string, prefixes []string) error {
	if name == "" {
		return fmt.Errorf("%w: the user's name is empty", txclient.ErrInvalid)
	}
	if len(prefixes) > maxPrefixes {
		return fmt.Errorf("%w: the user has %d prefixes and the limit is %d", txclient.ErrTooLarge, len(prefixes), maxPrefixes)
	}
	for _, prefix := range prefixes {
		if err := txlog.CheckSize("prefix", len(prefix), txlog.MaxGroup); err != nil {
			return err
		}
	}
	return txlog.CheckSize("user's name", len(name), maxUserName)
}

// AddUser enters a user, and returns the token, which works at once. After the first user, no
// listener serves a call without a token.
func (r *Registry) AddUser(ctx context.Context, name string, read, write []string) (Token, error) {
	if err := checkUser(name, slices.Concat(read, write)); err != nil {
		return "", err
	}
	token := Token("paxoscp_" + rand.Text())
	first := false
	err := r.change(ctx, func(tx *txclient.Tx, h *head) error {
		found, err := get(tx, userPrefix+name, new(User))
		if err != nil {
			return err
		}
		if found {
			return fmt.Errorf("user %q %w; to change its rights or token, remove it first", name, ErrExists)
		}
		first = !h.guarded
		h.guarded = true
		return put(tx, userPrefix+name, &User{token.Hash(), read, write})
	})
	if err == nil && first {
		err = r.outlastMirrors(ctx)
	}
	return token, err
}

// RemoveUser removes a user, or gives [txclient.ErrNotFound]. Once it returns nil, no site
// begins anything for that user's token.
func (r *Registry) RemoveUser(ctx context.Context, name string) error {
	if err := checkUser(name, nil); err != nil {
		return err
	}
	err := r.change(ctx, func(tx *txclient.Tx, _ *head) error {
		found, err := get(tx, userPrefix+name, new(User))
		if err != nil {
			return err
		}
		if !found {
			return fmt.Errorf("%w: there is no user %q", txclient.ErrNotFound, name)
		}
		return tx.Delete(userPrefix+name, "")
	})
	if err != nil {
		return err
	}
	return r.outlastMirrors(ctx)
}

// Users returns all users, in order of name.
func (r *Registry) Users(ctx context.Context) ([]Named[User], error) {
	tx, err := r.snapshot(ctx)
	if err != nil {
		return nil, err
	}
	defer tx.Rollback()
	var users []Named[User]
	for user, err := range scan[User](tx, userPrefix, "") {
		if err != nil {
			return nil, err
		}
		users = append(users, user)
	}
	return users, nil
}
