package virtual

import (
	"fmt"
	"io"
	"strings"
	"sync"
	"time"

	"github.com/sirupsen/logrus"
)

// Note adds a line to the trace, which also holds the services' logs.
func (c *Cluster) Note(format string, args ...any) { c.trace.note(format, args...) }

// Elapsed returns the time since the test began, as the trace gives it.
func (c *Cluster) Elapsed() time.Duration { return time.Since(c.trace.start) }

// trace is what happened in a test, in order of time.
type trace struct {
	start time.Time
	mu    sync.Mutex
	lines strings.Builder
}

func (t *trace) note(format string, args ...any) {
	t.mu.Lock()
	defer t.mu.Unlock()
	fmt.Fprintf(&t.lines, "%9.4f  %s\n", time.Since(t.start).Seconds(), fmt.Sprintf(format, args...))
}

func (t *trace) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.lines.String()
}

// logger sends a service's log to the trace.
func (t *trace) logger(host string) logrus.FieldLogger {
	return &logrus.Logger{Out: io.Discard, Formatter: traceFormatter{t, host}, Level: logrus.DebugLevel}
}

type traceFormatter struct {
	trace *trace
	host  string
}

func (f traceFormatter) Format(e *logrus.Entry) ([]byte, error) {
	f.trace.note("  %s: %s %v", f.host, e.Message, e.Data)
	return nil, nil
}
