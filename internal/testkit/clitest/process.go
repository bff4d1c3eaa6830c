package clitest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// patience bounds every wait. It is long, since only a failing test uses it up.
const patience = 90 * time.Second

// Shell runs paxoscp in a folder. No PAXOSCP_ variable is inherited.
type Shell struct {
	T   testing.TB
	Dir string
	// Binary, if set, is run in place of this checkout's paxoscp.
	Binary string
	// Env holds further variables, as NAME=VALUE.
	Env []string
	// Script, if set, is a line for sh that starts each command, which it finds in "$@".
	// It can set limits and redirect, as in `ulimit -n 64; exec "$@" 2>log`.
	Script string
}

// NewShell returns a shell in a new, empty folder.
func NewShell(t testing.TB) *Shell { return &Shell{T: t, Dir: t.TempDir()} }

// Result is how a command ended.
type Result struct {
	Args           []string
	Stdout, Stderr string
	// Status is the exit status, or -1 after a signal.
	Status int

	t testing.TB
}

func (r Result) String() string {
	return fmt.Sprintf("paxoscp %.200q: exit status %d\nstdout: %.4000s\nstderr: %.4000s", r.Args, r.Status, r.Stdout, r.Stderr)
}

// Want fails the test unless the command ended with that status and printed each
// of the texts, on either stream.
func (r Result) Want(status int, texts ...string) Result {
	r.t.Helper()
	missing := slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(r.Stdout+r.Stderr, text) })
	if r.Status != status || missing {
		r.t.Fatalf("want exit status %d and %q, got %v", status, texts, r)
	}
	return r
}

// Decode reads the last line of standard output as JSON.
func (r Result) Decode(into any) {
	r.t.Helper()
	lines := strings.Split(strings.TrimSpace(r.Stdout), "\n")
	if err := json.Unmarshal([]byte(lines[len(lines)-1]), into); err != nil {
		r.t.Fatalf("%v in %v", err, r)
	}
}

// Run runs a command to its end, with no input.
func (s *Shell) Run(args ...string) Result {
	s.T.Helper()
	return s.Pipe("", args...)
}

// Verify runs the command of that name, and again only while a site is too slow to be
// checked. On a busy machine a store can count as sick for a moment.
func (s *Shell) Verify(args ...string) (result Result) {
	s.T.Helper()
	Eventually(s.T, "verify to check every site", func() bool {
		result = s.Run(append([]string{"verify"}, args...)...)
		incomplete := strings.Contains(result.Stderr, "verification is incomplete")
		if incomplete {
			s.T.Log(result)
		}
		return !incomplete
	})
	return result
}

// Pipe runs a command to its end, with that input.
func (s *Shell) Pipe(input string, args ...string) Result {
	s.T.Helper()
	p := s.Spawn(args...)
	go func() {
		_, _ = io.WriteString(p.Stdin, input) // the command need not read it all
		p.Stdin.Close()
	}()
	return p.Wait()
}

// Process is a running command. It is killed when the test ends.
type Process struct {
	Stdin io.WriteCloser

	t              testing.TB
	args           []string
	cmd            *exec.Cmd
	stdout, stderr output
	answered       int // bytes of stdout that Ask has returned
	done           chan struct{}
}

// Spawn starts a command.
func (s *Shell) Spawn(args ...string) *Process {
	s.T.Helper()
	path := s.Binary
	if path == "" {
		path = Binary(s.T)
	}
	p := &Process{t: s.T, args: args, cmd: exec.Command(path, args...), done: make(chan struct{})}
	if s.Script != "" {
		p.cmd = exec.Command("sh", append([]string{"-c", s.Script, "sh"}, p.cmd.Args...)...)
	}
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "PAXOSCP_") })
	p.cmd.Dir, p.cmd.Env, p.cmd.Stdout, p.cmd.Stderr = s.Dir, append(inherited, s.Env...), &p.stdout, &p.stderr
	dieWithParent(p.cmd)
	var err error
	if p.Stdin, err = p.cmd.StdinPipe(); err == nil {
		err = p.cmd.Start()
	}
	if err != nil {
		s.T.Fatal(err)
	}
	go func() {
		defer close(p.done)
		_ = p.cmd.Wait() // Wait reports the status
	}()
	s.T.Cleanup(p.Kill)
	return p
}

// With returns a shell in the same folder that has a [Shell.Script].
func (s *Shell) With(script string) *Shell {
	with := *s
	with.Script = script
	return &with
}

// Released returns a shell in the same folder that runs the [ReleasedBinary].
func (s *Shell) Released() *Shell {
	s.T.Helper()
	shell := *s
	shell.Binary = ReleasedBinary(s.T)
	return &shell
}

// Pid returns the process's id.
func (p *Process) Pid() int { return p.cmd.Process.Pid }

// Stderr returns what the process has logged so far.
func (p *Process) Stderr() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.done:
		return true
	default:
		return false
	}
}

// Signal sends a signal, unless the process has ended.
func (p *Process) Signal(signal os.Signal) { _ = p.cmd.Process.Signal(signal) }

// Kill ends the process with SIGKILL, and waits for that.
func (p *Process) Kill() {
	p.Signal(syscall.SIGKILL)
	<-p.done
}

// Stop sends SIGTERM and waits.
func (p *Process) Stop() Result {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	p.Resume()
	return p.Wait()
}

// Pause freezes the process with SIGSTOP.
func (p *Process) Pause() { p.Signal(syscall.SIGSTOP) }

// Resume undoes Pause.
func (p *Process) Resume() { p.Signal(syscall.SIGCONT) }

// Wait returns once the process has ended.
func (p *Process) Wait() Result {
	p.t.Helper()
	select {
	case <-p.done:
	case <-time.After(patience):
		p.Signal(syscall.SIGQUIT)
		time.Sleep(time.Second)
		p.t.Fatalf("%.200q did not end:\n%s", p.cmd.Args, p.Stderr())
	}
	return Result{Args: p.args, Stdout: p.stdout.String(), Stderr: p.Stderr(), Status: p.cmd.ProcessState.ExitCode(), t: p.t}
}

// AwaitLog returns once the process has logged a text.
func (p *Process) AwaitLog(text string) {
	p.t.Helper()
	p.await(fmt.Sprintf("%q in the log", text), func() bool { return strings.Contains(p.Stderr(), text) })
}

// Ask writes a line, and returns the next line of output.
func (p *Process) Ask(line string) (answer string) {
	p.t.Helper()
	answer, answered := p.TryAsk(line)
	if !answered {
		p.t.Fatalf("ended without an answer to %q: %v", line, p.Wait())
	}
	return answer
}

// TryAsk is [Process.Ask] for a process that may end instead.
func (p *Process) TryAsk(line string) (answer string, answered bool) {
	p.t.Helper()
	if _, err := io.WriteString(p.Stdin, line+"\n"); err != nil {
		return "", false
	}
	Eventually(p.t, fmt.Sprintf("an answer to %q", line), func() bool {
		exited := p.Exited()
		answer, _, answered = strings.Cut(p.stdout.String()[p.answered:], "\n")
		return answered || exited
	})
	if answered {
		p.answered += len(answer) + 1
	}
	return answer, answered
}

func (p *Process) await(what string, holds func() bool) {
	p.t.Helper()
	Eventually(p.t, what, func() bool {
		exited := p.Exited()
		held := holds()
		if exited && !held {
			p.t.Fatalf("ended without %s: %v", what, p.Wait())
		}
		return held
	})
}

// Eventually returns once a condition holds, and fails the test if it never does.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	pause := 2 * time.Millisecond
	for start := time.Now(); !holds(); pause = min(2*pause, 100*time.Millisecond) {
		if time.Since(start) > patience {
			t.Fatalf("gave up waiting for %s", what)
		}
		time.Sleep(pause)
	}
}

// output is a stream that can be read while it is written.
type output struct {
	mu sync.Mutex
	b  bytes.Buffer
}

func (o *output) Write(b []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.b.Write(b)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.b.String()
}
