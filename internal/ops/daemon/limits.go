package daemon

import (
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/prometheus/procfs"
	"github.com/sirupsen/logrus"
)

// unlimited is below each of the huge numbers by which hosts say "no limit".
const unlimited = 1 << 62

// What a service needs, and the figures below which it is worth a warning.
const (
	// leastOpenFiles leaves an empty store room to flush and compact.
	leastOpenFiles = 32
	// ampleOpenFiles is Pebble's cache of open tables, and some for all else.
	ampleOpenFiles = 2048
	// ampleFileBytes holds Pebble's largest files.
	ampleFileBytes = 128 << 20
)

// Fit prepares the process for a service, whose store is embedded or not. It sets Go's
// memory limit unless GOMEMLIMIT does, and returns the size for the cell cache, which
// is negative for none. It logs a limit that is tight, and refuses one that is too low.
func Fit(embedded bool, log logrus.FieldLogger) (cacheBytes int, err error) {
	l := readLimits()
	warnings, err := l.checkFiles(embedded)
	if err != nil {
		return 0, err
	}
	memory, err := l.budget(build{embedded: embedded, cgo: hasCgo()})
	if err != nil {
		return 0, err
	}
	for _, warning := range warnings {
		log.Warn(warning)
	}
	if memory.warning != "" {
		log.WithFields(logrus.Fields{"heap_mib": memory.heap >> 20, "cache_mib": memory.cache >> 20}).Warn(memory.warning)
	}
	if os.Getenv("GOMEMLIMIT") == "" {
		debug.SetMemoryLimit(memory.heap)
	}
	return int(cmp.Or(memory.cache, -1)), nil
}

// limits is what the host allows this process. Zero means no limit.
type limits struct {
	// These are RLIMIT_NOFILE, RLIMIT_FSIZE, RLIMIT_AS and RLIMIT_DATA.
	openFiles, fileBytes, addressSpace, dataBytes int64
	// cgroup is the lowest memory limit of the process's cgroup and its parents.
	cgroup int64
	// mapped and data are how much of addressSpace and dataBytes is taken.
	mapped, data int64
}

func readLimits() limits {
	l := resourceLimits()
	l.cgroup = cgroupMemory(os.DirFS("/"))
	if self, err := procfs.Self(); err == nil {
		status, _ := self.NewStatus() // without it, all counts as free
		l.mapped, l.data = int64(status.VmSize), int64(status.VmData)
	}
	return l
}

// MaxOpenFiles returns how many files the process may have open, or 0 for any number.
func MaxOpenFiles() int { return int(resourceLimits().openFiles) }

// cgroupMemory reads both versions of cgroups. A container sees its own cgroup at
// the top of the mount, whatever its path, so the walk goes up to there.
func cgroupMemory(root fs.FS) int64 {
	var found []int64
	walk := func(mount, group string, files ...string) {
		for dir := path.Join(mount, group); strings.HasPrefix(dir, mount); dir = path.Dir(dir) {
			for _, name := range files {
				text, _ := fs.ReadFile(root, path.Join(dir, name)) // no file, no limit
				if n, err := strconv.ParseInt(strings.TrimSpace(string(text)), 10, 64); err == nil && n < unlimited {
					found = append(found, n)
				}
			}
		}
	}
	groups, _ := fs.ReadFile(root, "proc/self/cgroup") // only Linux has it
	for line := range strings.Lines(string(groups)) {
		switch fields := strings.SplitN(strings.TrimSpace(line), ":", 3); {
		case len(fields) < 3:
		case fields[1] == "":
			walk("sys/fs/cgroup", fields[2], "memory.max", "memory.high")
		case slices.Contains(strings.Split(fields[1], ","), "memory"):
			walk("sys/fs/cgroup/memory", fields[2], "memory.limit_in_bytes")
		}
	}
	if len(found) == 0 {
		return 0
	}
	return slices.Min(found)
}

func (l limits) describeOpenFiles() string {
	return fmt.Sprintf("the limit on open files (RLIMIT_NOFILE, ulimit -n) is %d", l.openFiles)
}

func (l limits) describeFileBytes() string {
	return fmt.Sprintf("the limit on a file's size (RLIMIT_FSIZE, ulimit -f) is %d KiB", l.fileBytes>>10)
}

// checkFiles refuses limits on files that no service can run under, and warns of
// those that an embedded store will outgrow.
func (l limits) checkFiles(embedded bool) (warnings []string, err error) {
	if l.openFiles > 0 && l.openFiles < leastOpenFiles {
		return nil, fmt.Errorf("%s, too few for a service: raise it to %d", l.describeOpenFiles(), ampleOpenFiles)
	}
	if embedded && l.openFiles > 0 && l.openFiles < ampleOpenFiles {
		warnings = append(warnings, fmt.Sprintf("%s, and the store will outgrow it: raise it to %d", l.describeOpenFiles(), ampleOpenFiles))
	}
	if embedded && l.fileBytes > 0 && l.fileBytes < ampleFileBytes {
		warnings = append(warnings, l.describeFileBytes()+", and the store will outgrow it: lift it")
	}
	return warnings, nil
}

// LimitBehind names the limit that a failure came from, or returns "". It goes by
// the text, since Pebble logs its errors as text. It adds the fix unless the
// failure gives it, as the embedded store's do.
func LimitBehind(failure string) string { return resourceLimits().behind(failure) }

func (l limits) behind(failure string) string {
	switch {
	case l.openFiles > 0 && strings.Contains(failure, syscall.EMFILE.Error()) && !strings.Contains(failure, syscall.ENFILE.Error()):
		if strings.Contains(failure, "ulimit -n") {
			return fmt.Sprintf("RLIMIT_NOFILE is %d", l.openFiles)
		}
		return l.describeOpenFiles() + ": raise it"
	case l.fileBytes > 0 && strings.Contains(failure, syscall.EFBIG.Error()):
		if strings.Contains(failure, "ulimit -f") {
			return fmt.Sprintf("RLIMIT_FSIZE is %d KiB", l.fileBytes>>10)
		}
		return l.describeFileBytes() + ": lift it"
	}
	return ""
}

// LimitHook is a logrus hook that adds the field "limit" where [LimitBehind] finds one.
type LimitHook struct{}

// Levels returns those of failures.
func (LimitHook) Levels() []logrus.Level { return logrus.AllLevels[:logrus.WarnLevel+1] }

// Fire looks at the entry's message and error.
func (LimitHook) Fire(entry *logrus.Entry) error {
	if limit := LimitBehind(fmt.Sprint(entry.Message, entry.Data[logrus.ErrorKey])); limit != "" {
		entry.Data = entry.WithField("limit", limit).Data
	}
	return nil
}
