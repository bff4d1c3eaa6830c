package daemon

import (
	"context"
	"errors"
	"os"
	"os/signal"
	"syscall"
)

// UntilReaderLeaves returns a context that also ends when a pipe has lost its reader, so
// that a command which writes only now and then does not outlive "| head". A write there
// then fails with an error that [IsBrokenPipe] knows, and does not end the process.
func UntilReaderLeaves(ctx context.Context, out *os.File) (context.Context, context.CancelFunc) {
	signal.Ignore(syscall.SIGPIPE)
	ctx, cancel := context.WithCancel(ctx)
	if info, err := out.Stat(); err == nil && info.Mode()&os.ModeNamedPipe != 0 {
		go func() {
			if awaitBrokenPipe(out) {
				cancel()
			}
		}()
	}
	return ctx, cancel
}

// IsBrokenPipe reports whether a write failed for lack of a reader.
func IsBrokenPipe(err error) bool { return errors.Is(err, syscall.EPIPE) }
