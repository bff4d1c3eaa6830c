package main

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/paxoscp/paxoscp/internal/api/registry"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/txclient"
)

// hostUser is the API's user whose token the host gets.
const hostUser = "host"

const (
	tokenPatience = time.Minute
	maxTokenFile  = 1024
)

// renewToken reads the token that the host has, if any, and writes the one that it should have.
func (f files) renewToken(ctx context.Context, site string, in io.Reader, out io.Writer) error {
	old, err := io.ReadAll(io.LimitReader(in, maxTokenFile))
	if err != nil {
		return err
	}
	config, err := cluster.Load(f.path)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, tokenPatience)
	defer cancel()
	client, err := txclient.New(ctx, config, txclient.WithSite(site))
	if err != nil {
		return err
	}
	defer client.Close()
	token, err := workingToken(ctx, registry.New(client, config.Timeout), registry.Token(strings.TrimSpace(string(old))))
	if err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, string(token))
	return err
}

// workingToken returns old if it has all rights, and otherwise a new token of hostUser.
func workingToken(ctx context.Context, r *registry.Registry, old registry.Token) (registry.Token, error) {
	users, err := r.Users(ctx)
	if err != nil {
		return "", err
	}
	type user = registry.Named[registry.User]
	everyGroup := []string{""}
	if slices.ContainsFunc(users, func(u user) bool {
		return u.Record.TokenHash == old.Hash() && slices.Contains(u.Record.Read, "") && slices.Contains(u.Record.Write, "")
	}) {
		return old, nil
	}
	// The cluster keeps only a hash, so a lost token takes a new user.
	if slices.ContainsFunc(users, func(u user) bool { return u.Name == hostUser }) {
		if err := r.RemoveUser(ctx, hostUser); err != nil {
			return "", err
		}
	}
	return r.AddUser(ctx, hostUser, everyGroup, everyGroup)
}
