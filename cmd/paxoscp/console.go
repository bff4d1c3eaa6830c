package main

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/mattn/go-isatty"
	"github.com/sirupsen/logrus"
	"github.com/urfave/cli/v2"

	"github.com/paxoscp/paxoscp/internal/ops/daemon"
	"github.com/paxoscp/paxoscp/internal/printable"
)

// console is standard error, which logs and messages share with a progress line.
type console struct {
	terminal bool
	throttle *daemon.Throttle

	mu  sync.Mutex
	out io.Writer
	// drawn is set while the cursor is at the end of a progress line.
	drawn bool
}

// Without colours, logrus quotes all that is not plain.
var logFormat = &logrus.TextFormatter{DisableColors: true, TimestampFormat: "2006-01-02T15:04:05.000Z07:00"}

func newConsole(out io.Writer) *console {
	c := &console{out: out, terminal: isTerminal(out)}
	c.throttle = daemon.NewThrottle(logFormat, c)
	return c
}

func consoleOf(c *cli.Context) *console { return c.App.ErrWriter.(*console) }

// neverBlock makes the console lose lines rather than wait for their reader.
func (c *console) neverBlock() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.out = daemon.NewQueue(c.out, func(lost int) []byte {
		message := fmt.Sprintf("lost %d lines, since the log's reader or disk did not take them", lost)
		line, _ := logFormat.Format(&logrus.Entry{Time: time.Now(), Level: logrus.WarnLevel, Message: message}) // text cannot fail
		return line
	})
}

// flush writes what is held back, before the process ends.
func (c *console) flush() {
	c.throttle.Flush()
	c.mu.Lock()
	queue, queued := c.out.(*daemon.Queue)
	c.mu.Unlock()
	if queued {
		queue.Flush()
	}
}

func isTerminal(stream any) bool {
	file, ok := stream.(*os.File)
	return ok && isatty.IsTerminal(file.Fd()) && os.Getenv("TERM") != "dumb"
}

func (c *console) Write(b []byte) (int, error) {
	if len(b) == 0 {
		return 0, nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.erase()
	return c.out.Write(b)
}

func (c *console) erase() {
	if c.drawn {
		c.drawn = false
		fmt.Fprint(c.out, "\r\x1b[K")
	}
}

// notef prints one line for people on standard error.
func notef(c *cli.Context, format string, args ...any) {
	fmt.Fprintln(c.App.ErrWriter, printable.Line(fmt.Sprintf(format, args...)))
}

// newLogger returns a logger to standard error that follows --log-level.
func newLogger(c *cli.Context) *logrus.Logger {
	log, out := logrus.New(), consoleOf(c)
	log.SetOutput(out)
	log.SetFormatter(out.throttle)
	log.AddHook(daemon.LimitHook{})
	log.ExitFunc = func(status int) {
		out.flush()
		os.Exit(status)
	}
	if level, err := logrus.ParseLevel(c.String("log-level")); err == nil {
		log.SetLevel(level)
	} else if c.Command.Name != "serve" {
		log.SetLevel(logrus.WarnLevel)
	}
	return log
}

// progress shows how far a long job is, on standard error: redrawn in place on a
// terminal, and otherwise a line every few seconds. It is safe for concurrent use.
type progress struct {
	console *console
	every   time.Duration
	last    time.Time // guarded by the console's lock
}

func newProgress(c *cli.Context) *progress {
	p := &progress{console: consoleOf(c), every: 2 * time.Second, last: time.Now()}
	if p.console.terminal {
		p.every = 100 * time.Millisecond
	}
	return p
}

// Printf replaces the line, unless it was drawn a moment ago. It is cheap.
func (p *progress) Printf(format string, args ...any) {
	p.console.mu.Lock()
	defer p.console.mu.Unlock()
	if time.Since(p.last) < p.every {
		return
	}
	p.last = time.Now()
	line := printable.Line(fmt.Sprintf(format, args...))
	if !p.console.terminal {
		fmt.Fprintln(p.console.out, line)
		return
	}
	// A line that wraps could not be erased.
	fmt.Fprintf(p.console.out, "\r%.79s\x1b[K", line)
	p.console.drawn = true
}

// Clear erases the line, before results are printed. Printf may follow.
func (p *progress) Clear() {
	p.console.mu.Lock()
	defer p.console.mu.Unlock()
	p.console.erase()
}
