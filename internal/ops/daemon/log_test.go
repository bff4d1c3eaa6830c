package daemon

import (
	"bytes"
	"fmt"
	"io"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"
	"time"

	"github.com/sirupsen/logrus"
)

// writer is an output that a test scripts.
type writer func([]byte) (int, error)

func (w writer) Write(b []byte) (int, error) { return w(b) }

// record is an output that can be read while it is written.
type record struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (r *record) Write(b []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(b)
}

func (r *record) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

func queueFor(out io.Writer) *Queue {
	return NewQueue(out, func(lost int) []byte { return fmt.Appendf(nil, "lost %d\n", lost) })
}

// sum adds up the numbers that a pattern's group matches.
func sum(pattern, text string) (total int) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		n, _ := strconv.Atoi(match[1])
		total += n
	}
	return total
}

func TestBlockedReaderHoldsUpNobodyAndGetsTheLastLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 50_000
		var got record
		resume := make(chan struct{})
		q := queueFor(writer(func(b []byte) (int, error) {
			<-resume
			return got.Write(b)
		}))
		start := time.Now()
		for i := range lines {
			fmt.Fprintln(q, "line", i)
		}
		if q.bytes > queueBytes {
			t.Errorf("%d bytes are queued", q.bytes)
		}
		if q.Flush(); time.Since(start) != 2*flushTime {
			t.Errorf("Flush took %v", time.Since(start))
		}
		close(resume)
		q.Flush()
		text := got.String()
		if written, lost := strings.Count(text, "line"), sum(`lost (\d+)`, text); written+lost != lines || !strings.HasSuffix(text, "line 49999\n") {
			t.Errorf("%d lines were written and %d reported lost, of %d; the end is %q", written, lost, lines, text[len(text)-30:])
		}
	})
}

func TestSlowReaderGetsTheLastLineBeforeTheExit(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var got record
		q := queueFor(writer(func(b []byte) (int, error) {
			time.Sleep(time.Duration(len(b)) * time.Second / 11_520) // a serial console
			return got.Write(b)
		}))
		for i := range 20_000 {
			fmt.Fprintln(q, "line", i)
		}
		fmt.Fprintln(q, "the reason")
		if q.Flush(); !strings.HasSuffix(got.String(), "the reason\n") {
			t.Error("the last line is missing")
		}
	})
}

func TestLogGoesOnAfterAFullDisk(t *testing.T) {
	var got record
	room := len("one\ntw")
	q := queueFor(writer(func(b []byte) (int, error) {
		n, _ := got.Write(b[:min(room, len(b))])
		if room -= n; n < len(b) {
			return n, syscall.ENOSPC
		}
		return n, nil
	}))
	synctest.Test(t, func(*testing.T) {
		for _, line := range []string{"one", "two", "three"} {
			fmt.Fprintln(q, line)
		}
		q.Flush()
		room = 100
		fmt.Fprintln(q, "four")
		q.Flush()
	})
	if want := "one\ntw\nlost 2\nfour\n"; got.String() != want {
		t.Errorf("got %q, want %q", got.String(), want)
	}
}

func throttled(out io.Writer) *logrus.Logger {
	return &logrus.Logger{Out: out, Formatter: NewThrottle(new(logrus.TextFormatter), out), Level: logrus.InfoLevel}
}

func TestFloodIsCountedAndHidesNoOtherMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 3000
		var got record
		log := throttled(&got)
		for i := range lines {
			log.WithField("group", i).Errorf("writing %06x.sst for %q: no space", i, strings.Repeat("g", i%50))
			if i == lines/2 {
				log.Error("something else")
			}
			time.Sleep(3 * window / lines)
		}
		time.Sleep(2 * window)
		text := got.String()
		written, left := strings.Count(text, `msg="writing`), sum(`left out (\d+) `, text)
		if written > 4*linesPerKind || written+left != lines || !strings.Contains(text, "something else") || !strings.Contains(text, "group=2999") {
			t.Errorf("%d lines were written and %d left out, of %d:\n%s", written, left, lines, text)
		}
	})
}

func TestFloodOfDifferentMessagesIsBoundedAndHidesNoOtherLevel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const lines = 2000
		var got record
		log := throttled(&got)
		for i := range lines {
			log.Warn("x", strings.Repeat("y", i))
		}
		log.Error("the reason")
		time.Sleep(2 * window)
		text := got.String()
		written, left := strings.Count(text, "msg=x"), sum(`left out (\d+) `, text)
		if written > kindsPerLevel+linesPerKind || written+left != lines || !strings.Contains(text, "the reason") {
			t.Errorf("%d lines were written and %d left out, of %d", written, left, lines)
		}
	})
}
