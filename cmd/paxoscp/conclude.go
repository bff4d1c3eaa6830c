package main

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txclient"
)

// commitLine says how a commit ended. Position and ID are those of the command's group.
type commitLine struct {
	Outcome  string             `json:"outcome"`
	Position *txclient.Position `json:"position,omitempty"`
	ID       txclient.ID        `json:"id"`
	// Groups has them for every group, if the transaction used another.
	Groups []groupCommit `json:"groups,omitempty"`
}

type groupCommit struct {
	Group    printable.Bytes    `json:"group"`
	Position *txclient.Position `json:"position,omitempty"`
	ID       txclient.ID        `json:"id"`
}

// newCommitLine gives no Outcome for an error that came before anything was sent.
func newCommitLine(result txclient.Result, err error) commitLine {
	line := commitLine{ID: result.ID}
	switch {
	case err == nil:
		line.Outcome, line.Position = "committed", &result.Position
	case errors.Is(err, txclient.ErrUnknownOutcome):
		line.Outcome = "unknown"
	case errors.Is(err, txclient.ErrRefused):
		line.Outcome = "refused"
	case errors.Is(err, txclient.ErrConflict), errors.Is(err, txclient.ErrTooOld):
		line.Outcome = "aborted"
	}
	return line
}

func (l commitLine) String() string {
	if len(l.Groups) > 0 {
		return l.Outcome + " " + listed(l.Groups, "; ")
	}
	return l.Outcome + describeCommit(l.Position, l.ID)
}

func (g groupCommit) String() string {
	return "in " + printable.Word(g.Group) + describeCommit(g.Position, g.ID)
}

func describeCommit(position *txclient.Position, id txclient.ID) (text string) {
	if position != nil {
		text = fmt.Sprintf(" at position %d", *position)
	}
	if id == "" {
		return text + ", with nothing written"
	}
	return fmt.Sprintf("%s, id %s", text, id)
}

// conclude prints how a commit ended, and returns its error.
func (s *session) conclude(result txclient.Result, err error) error {
	return s.report(newCommitLine(result, err), err)
}

// concludeAcross is conclude for a transaction that may have used other groups.
func (s *session) concludeAcross(results map[string]txclient.Result, err error) error {
	line := newCommitLine(results[s.group], err)
	if _, own := results[s.group]; len(results) > 1 || !own {
		for _, group := range slices.Sorted(maps.Keys(results)) {
			part := newCommitLine(results[group], err)
			line.Groups = append(line.Groups, groupCommit{printable.Bytes(group), part.Position, part.ID})
		}
		if !own {
			line.Position = nil
		}
	}
	return s.report(line, err)
}

// ending is a line that tells an outcome.
type ending interface {
	fmt.Stringer
	commit() commitLine
}

func (l commitLine) commit() commitLine { return l }

// report prints an ending that has an outcome, and returns the commit's error.
func (s *session) report(line ending, err error) error {
	if line.commit().Outcome == "" {
		return err
	}
	if unknown, ok := errors.AsType[*txclient.UnknownOutcomeError](err); ok && !errors.Is(err, txclient.ErrTooOld) {
		err = fmt.Errorf("%w; it may yet commit, so do not repeat it before you run: %s", err, s.outcomeCommand(unknown.Group, unknown.ID))
	}
	// A failure to print must not hide the outcome.
	if printErr := errors.Join(s.print(line), s.out.Flush()); err == nil && printErr != nil {
		return fmt.Errorf("%v, but printing that failed: %w", line.commit(), printErr)
	}
	return err
}

func (s *session) outcomeCommand(group string, id txclient.ID) string {
	if printable.Line(group) != group || strings.HasPrefix(group, "-") {
		return commandLine(s.Context, "outcome", "--quoted", strconv.Quote(group), string(id))
	}
	return commandLine(s.Context, "outcome", group, string(id))
}
