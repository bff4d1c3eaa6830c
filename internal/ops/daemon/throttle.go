package daemon

import (
	"fmt"
	"io"
	"regexp"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

// Within one window, the log takes so many lines of one kind, and of so many kinds
// at each level. The kinds beyond those count as one.
const (
	window        = 10 * time.Second
	linesPerKind  = 20
	kindsPerLevel = 32
)

// varying matches what differs between repeats of a message: quoted text, and words
// with a digit.
var varying = regexp.MustCompile(`"(\\.|[^"\\])*"|\w*\d\w*`)

// Throttle is a logrus formatter that leaves out repeated messages. When a window
// ends it writes one line for each kind, which says how many it left out.
type Throttle struct {
	format logrus.Formatter
	out    io.Writer

	mu sync.Mutex
	// tallies are those of the present window, in the order of their first lines.
	tallies []*tally
	timer   *time.Timer
}

// tally counts the lines of one kind: those with one level and message, apart from
// what varies in it. Fields do not count, or a fault in each of many groups would flood.
type tally struct {
	level   logrus.Level
	pattern string
	lines   int
	last    logrus.Entry
}

// NewThrottle returns a throttle that formats lines with format. Out is the logger's
// output, and must be safe for concurrent use.
func NewThrottle(format logrus.Formatter, out io.Writer) *Throttle {
	return &Throttle{format: format, out: out}
}

// Format returns nothing for a line that is left out.
func (t *Throttle) Format(entry *logrus.Entry) ([]byte, error) {
	if !t.admit(entry) {
		return nil, nil
	}
	return t.format.Format(entry)
}

func (t *Throttle) admit(entry *logrus.Entry) bool {
	pattern := varying.ReplaceAllString(entry.Message, "#")
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.tallies) == 0 {
		t.timer = time.AfterFunc(window, t.Flush)
	}
	kind := t.tallyOf(entry.Level, pattern)
	kind.lines++
	kind.last = logrus.Entry{Logger: entry.Logger, Level: entry.Level, Message: entry.Message, Data: entry.Data}
	return kind.lines <= linesPerKind
}

// tallyOf needs t.mu.
func (t *Throttle) tallyOf(level logrus.Level, pattern string) *tally {
	kinds := 0
	for _, kind := range t.tallies {
		if kind.level != level {
			continue
		}
		kinds++
		if kind.pattern == pattern || kinds == kindsPerLevel {
			return kind
		}
	}
	kind := &tally{level: level, pattern: pattern}
	t.tallies = append(t.tallies, kind)
	return kind
}

// Flush ends the window now.
func (t *Throttle) Flush() {
	t.mu.Lock()
	tallies := t.tallies
	t.tallies = nil
	if t.timer != nil {
		t.timer.Stop()
	}
	t.mu.Unlock()
	for _, kind := range tallies {
		if kind.lines <= linesPerKind {
			continue
		}
		summary := kind.last
		summary.Time = time.Now()
		summary.Message = fmt.Sprintf("left out %d repeated lines; the last: %s", kind.lines-linesPerKind, summary.Message)
		if line, err := t.format.Format(&summary); err == nil {
			_, _ = t.out.Write(line) // there is nowhere else to say so
		}
	}
}
