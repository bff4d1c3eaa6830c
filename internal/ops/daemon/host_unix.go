//go:build linux || darwin

package daemon

import (
	"os/signal"

	"golang.org/x/sys/unix"
)

func ignoreJobControl() { signal.Ignore(unix.SIGTTOU, unix.SIGTTIN) }

func resourceLimits() limits {
	return limits{
		openFiles: softLimit(unix.RLIMIT_NOFILE), fileBytes: softLimit(unix.RLIMIT_FSIZE),
		addressSpace: softLimit(unix.RLIMIT_AS), dataBytes: softLimit(unix.RLIMIT_DATA),
	}
}

func softLimit(resource int) int64 {
	var limit unix.Rlimit
	if unix.Getrlimit(resource, &limit) != nil || limit.Cur >= unlimited {
		return 0
	}
	return int64(limit.Cur)
}
