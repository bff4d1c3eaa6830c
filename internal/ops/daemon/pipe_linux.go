package daemon

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// awaitBrokenPipe returns true once a pipe has no reader, and false if that cannot be
// told. Asked for no event, poll(2) reports only errors.
func awaitBrokenPipe(out *os.File) (broken bool) {
	conn, err := out.SyscallConn()
	if err != nil {
		return false
	}
	_ = conn.Control(func(fd uintptr) { // a file that is closed has no pipe to break
		polled := []unix.PollFd{{Fd: int32(fd)}}
		for {
			if _, err := unix.Poll(polled, -1); !errors.Is(err, unix.EINTR) {
				broken = err == nil && polled[0].Revents&unix.POLLERR != 0
				return
			}
		}
	})
	return broken
}
