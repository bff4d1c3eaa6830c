package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/ops/admin"
	"github.com/paxoscp/paxoscp/internal/ops/backup"
	"github.com/paxoscp/paxoscp/internal/ops/bulk"
	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

type exitStatus int

const (
	exitDone exitStatus = iota
	exitFailed
	exitUsage
	exitAborted
	exitUnknown
	exitNotFound
)

// usageError is a fault in the command line or the input.
type usageError struct{ error }

func (e usageError) Unwrap() error { return e.error }

// usagef returns an error that gives exit status 2. It takes %w.
func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func statusOf(err error) exitStatus {
	_, usage := errors.AsType[usageError](err)
	switch {
	case errors.Is(err, txclient.ErrUnknownOutcome):
		return exitUnknown
	case usage, errors.Is(err, cluster.ErrInvalid), errors.Is(err, hbase.ErrBadURL),
		errors.Is(err, txclient.ErrInvalid), errors.Is(err, txclient.ErrTooLarge):
		return exitUsage
	case errors.Is(err, txclient.ErrConflict):
		return exitAborted
	case errors.Is(err, txclient.ErrNotFound), errors.Is(err, admin.ErrNoGroup), errors.Is(err, backup.ErrNoGroup), errors.Is(err, bulk.ErrDropped):
		return exitNotFound
	}
	return exitFailed
}

// silenceAdvice is needed because a service drops what it cannot open, unanswered.
const silenceAdvice = "check that the services run at the cluster file's addresses, that UDP gets through, " +
	"and that the key file and cluster id are theirs: a wrong key looks like silence"

// explain returns the one line that reports an error.
func explain(ctx context.Context, err error) string {
	message := printable.Line(strings.ReplaceAll(err.Error(), "\n", "; "))
	switch limit := daemon.LimitBehind(message); {
	case limit != "":
		return message + "; " + limit
	case statusOf(err) != exitFailed:
	case ctx.Err() != nil && (errors.Is(err, ctx.Err()) || errors.Is(err, context.Cause(ctx))):
		return "interrupted: " + message
	// By its text, since the causes at several sites are joined as text.
	case strings.Contains(message, "no answer from site"):
		return message + "; if it is up, it may be waiting for a majority, which paxoscp status shows; else " + silenceAdvice
	case strings.Contains(message, "no answer from"):
		return message + "; " + silenceAdvice
	}
	return message
}
