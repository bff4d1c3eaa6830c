// Package statement parses the statements of paxoscp txn, and the commands that
// take the same words.
//
// One grammar serves a line of input ([Parse], [Reader]) and a command's arguments
// ([FromArgs]). A line that a failure cuts short is never taken for a statement,
// since its beginning may be a valid one with another meaning.
package statement

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/txclient"
)

// Verb is a statement's first word.
type Verb string

// The verbs.
const (
	Get      Verb = "get"
	Put      Verb = "put"
	Delete   Verb = "delete"
	Scan     Verb = "scan"
	Add      Verb = "add"
	Use      Verb = "use"
	Commit   Verb = "commit"
	Rollback Verb = "rollback"
)

var grammar = map[Verb]struct {
	usage       string
	least, most int // words after the verb; -1 is any number
}{
	Get:      {"get KEY [ATTR...]", 1, -1},
	Put:      {"put KEY ATTR=VALUE...", 2, -1},
	Delete:   {"delete KEY [ATTR...]", 1, -1},
	Scan:     {"scan [FROM [TO [LIMIT]]]", 0, 3},
	Add:      {"add KEY ATTR DELTA [MIN]", 3, 4},
	Use:      {"use GROUP", 1, 1},
	Commit:   {"commit", 0, 0},
	Rollback: {"rollback", 0, 0},
}

// Statement is one step of a transaction.
type Statement struct {
	Verb Verb
	// Key is the row, or where a scan starts.
	Key   string
	Attrs []string
	// Values holds a put's value for each of Attrs.
	Values []string
	// To ends a scan and Limit bounds its rows, unless they are zero.
	To    string
	Limit int
	// Increment is what an add does to its one attribute.
	Increment txlog.Add
	// Group is that of a use.
	Group string
}

// Write gives a put, a delete or an add to a transaction.
func (s Statement) Write(tx *txclient.Tx) error {
	switch add := s.Increment; {
	case s.Verb == Add && add.Bounded:
		return tx.AddAtLeast(s.Key, s.Attrs[0], add.Delta, add.Min)
	case s.Verb == Add:
		return tx.Add(s.Key, s.Attrs[0], add.Delta)
	case len(s.Attrs) == 0:
		return tx.DeleteRow(s.Key)
	}
	for i, attr := range s.Attrs {
		var err error
		if s.Verb == Put {
			err = tx.Put(s.Key, attr, []byte(s.Values[i]))
		} else {
			err = tx.Delete(s.Key, attr)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// source hands out the words after a verb.
type source interface {
	more() bool
	word() (string, error)
	pair() (attr, value string, err error)
}

// Parse reads one line, whose words are as [printable.Cut] has them.
func Parse(text string) (Statement, error) {
	words := &line{rest: text, stops: blanks}
	words.more()
	verb, err := words.word()
	if err != nil {
		return Statement{}, err
	}
	return parse(Verb(strings.ToLower(verb)), words)
}

// FromArgs reads a statement from a command's arguments. They are taken byte for
// byte, or if quoted is set, each as a word of a line is.
func FromArgs(verb Verb, args []string, quoted bool) (Statement, error) {
	return parse(verb, &arguments{args, quoted})
}

// Arg reads one argument as [FromArgs] does.
func Arg(arg string, quoted bool) (string, error) { return (&arguments{[]string{arg}, quoted}).word() }

func parse(verb Verb, words source) (Statement, error) {
	rule, known := grammar[verb]
	if !known {
		return Statement{}, fmt.Errorf("unknown statement %s: write get, put, delete, scan, add, use, commit or rollback", printable.Brief(verb))
	}
	s, n := Statement{Verb: verb}, 0
	for ; words.more(); n++ {
		if n == rule.most {
			return Statement{}, fmt.Errorf("too many words: write %s", rule.usage)
		}
		if err := s.take(n, words); err != nil {
			return Statement{}, err
		}
	}
	if n < rule.least {
		return Statement{}, fmt.Errorf("too few words: write %s", rule.usage)
	}
	return s, nil
}

// take reads the nth word after the verb.
func (s *Statement) take(n int, words source) error {
	if s.Verb == Put && n > 0 {
		attr, value, err := words.pair()
		s.Attrs = append(s.Attrs, attr)
		s.Values = append(s.Values, value)
		return errors.Join(err, txlog.CheckCell("", attr, []byte(value)))
	}
	word, err := words.word()
	switch {
	case err != nil:
		return err
	case s.Verb == Use:
		return s.takeGroup(word)
	case s.Verb == Add && n == 2:
		s.Increment.Delta, err = Integer("delta", word)
		return err
	case s.Verb == Add && n == 3:
		s.Increment.Bounded = true
		s.Increment.Min, err = Integer("minimum", word)
		return err
	case n == 0:
		s.Key = word
		if s.Verb != Scan {
			return txlog.CheckCell(word, "", nil)
		}
	case s.Verb != Scan:
		s.Attrs = append(s.Attrs, word)
		return txlog.CheckCell("", word, nil)
	case n == 1:
		s.To = word
	default:
		if s.Limit, err = strconv.Atoi(word); err != nil || s.Limit < 0 {
			return fmt.Errorf("the limit %s is not a number of rows: write one such as 10, or 0 for all", printable.Brief(word))
		}
	}
	return nil
}

func (s *Statement) takeGroup(name string) error {
	if name == "" {
		return errors.New("the group name is empty")
	}
	s.Group = name
	return txlog.CheckSize("group name", len(name), txlog.MaxGroup)
}

// Integer reads an add's delta or minimum, which what names for the error.
func Integer(what, word string) (int64, error) {
	n, err := strconv.ParseInt(word, 10, 64)
	switch {
	case errors.Is(err, strconv.ErrRange):
		return 0, fmt.Errorf("the %s %s does not fit in a signed 64-bit integer", what, printable.Brief(word))
	case err != nil:
		return 0, fmt.Errorf("the %s %s is not a whole number, such as 10 or -3", what, printable.Brief(word))
	}
	return n, nil
}

const blanks = " \t"

// line is the words of a line, or with no stops the one word of an argument.
type line struct{ rest, stops string }

func (l *line) more() bool {
	l.rest = strings.TrimLeft(l.rest, l.stops)
	return l.rest != ""
}

func (l *line) word() (word string, err error) {
	word, l.rest, err = printable.Cut(l.rest, l.stops)
	return word, err
}

func (l *line) pair() (attr, value string, err error) {
	if attr, l.rest, err = printable.Cut(l.rest, l.stops+"="); err != nil {
		return "", "", err
	}
	var found bool
	if l.rest, found = strings.CutPrefix(l.rest, "="); !found {
		// Quoted as a whole, as one may in a shell.
		return split(attr)
	}
	value, err = l.word()
	return attr, value, err
}

func split(pair string) (attr, value string, err error) {
	attr, value, found := strings.Cut(pair, "=")
	if !found {
		err = fmt.Errorf(`%s is not ATTR=VALUE: put no space around "=", and quote a value that holds one`, printable.Brief(pair))
	}
	return attr, value, err
}

type arguments struct {
	rest   []string
	quoted bool
}

func (a *arguments) more() bool { return len(a.rest) > 0 }

func (a *arguments) next() *line {
	l := &line{rest: a.rest[0]}
	a.rest = a.rest[1:]
	return l
}

func (a *arguments) word() (string, error) {
	if a.quoted {
		return a.next().word()
	}
	return a.next().rest, nil
}

func (a *arguments) pair() (attr, value string, err error) {
	if a.quoted {
		return a.next().pair()
	}
	return split(a.next().rest)
}
