package embedded

import (
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/txservice/store"
)

var errClosed = errors.New("the embedded store is closed")

// damagef returns an error that wraps [store.ErrDamaged]. It keeps the cause's
// first line only, since Pebble gives one for each table that it misses.
func damagef(format string, args ...any) error {
	cause, _, _ := strings.Cut(fmt.Sprintf(format, args...), "\n")
	return fmt.Errorf("%w: %s", store.ErrDamaged, printable.Line(cause))
}

// withFix adds to an error of the disk what the operator can do about it.
func withFix(err error) error {
	var fix string
	switch {
	case errors.Is(err, syscall.ENOSPC):
		fix = "free some space on its disk"
	case errors.Is(err, syscall.EDQUOT):
		fix = "free some space or raise the disk quota"
	case errors.Is(err, syscall.EFBIG):
		fix = `lift the limit on the size of files ("ulimit -f", or LimitFSIZE in systemd)`
	case outOfFiles(err):
		fix = `raise the limit on open files ("ulimit -n", or LimitNOFILE in systemd)`
	case errors.Is(err, syscall.EROFS):
		fix = "check the disk, and mount it for writing"
	case errors.Is(err, syscall.EIO):
		fix = "check the disk"
	default:
		return err
	}
	return fmt.Errorf("%w; %s", err, fix)
}

func outOfFiles(err error) bool {
	return errors.Is(err, syscall.EMFILE) || errors.Is(err, syscall.ENFILE)
}
