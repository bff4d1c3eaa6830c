package daemon

import (
	"fmt"
	"strings"
	"syscall"
	"testing"
	"testing/fstest"
)

func TestMemoryFitsTheTightestLimit(t *testing.T) {
	const mib = 1 << 20
	static, cgo := build{embedded: true}, build{embedded: true, cgo: true}
	for _, c := range []struct {
		limits      limits
		build       build
		heap, cache int64
		says        string
	}{
		{limits{}, static, 280, 160, ""},
		{limits{}, cgo, 176, 160, ""},
		{limits{}, build{cgo: true}, 280, 160, ""},
		{limits{cgroup: 512 * mib}, static, 280, 160, ""},
		{limits{cgroup: 400 * mib}, static, 280, 56, "cgroup's memory limit is 400 MiB, so the service keeps less"},
		{limits{cgroup: 256 * mib}, static, 192, 0, "keeps less"},
		{limits{cgroup: 256 * mib}, cgo, 88, 0, "keeps less"},
		{limits{cgroup: 128 * mib}, static, 168, 0, "may be killed"},
		{limits{cgroup: 128 * mib}, build{}, 64, 0, "keeps less"},
		{limits{addressSpace: 1700 * mib, mapped: 1200 * mib, cgroup: 500 * mib}, static, 280, 46, "RLIMIT_AS"},
		{limits{addressSpace: 1400 * mib, mapped: 1200 * mib}, static, 0, 0, "(RLIMIT_AS, ulimit -v) is 1400 MiB, too little"},
		{limits{dataBytes: 200 * mib, data: 50 * mib}, static, 0, 0, "RLIMIT_DATA"},
	} {
		got, err := c.limits.budget(c.build)
		said := got.warning
		if err != nil {
			said = err.Error()
		}
		if got.heap != c.heap*mib || got.cache != c.cache*mib || !strings.Contains(said, c.says) || (said == "") != (c.says == "") {
			t.Errorf("%+v gives a heap of %d MiB, a cache of %d MiB and %q", c, got.heap/mib, got.cache/mib, said)
		}
	}
}

func TestCgroupsOfBothVersionsAreRead(t *testing.T) {
	for _, c := range []struct {
		groups string
		files  map[string]any
		want   int64
	}{
		{"", nil, 0},
		{"0::/\n", map[string]any{"memory.max": "max"}, 0},
		{"0::/\n", map[string]any{"memory.max": 300}, 300},
		{"0::/a.slice/b.service\n", map[string]any{"a.slice/memory.max": 200, "a.slice/b.service/memory.max": 300, "c/memory.max": 1}, 200},
		{"0::/a\n", map[string]any{"a/memory.max": "max", "a/memory.high": 100}, 100},
		{"5:cpu:/a\n4:memory:/docker/1f\n0::/\n", map[string]any{"memory/memory.limit_in_bytes": 400}, 400},
		{"4:memory:/\n", map[string]any{"memory/memory.limit_in_bytes": int64(9223372036854771712)}, 0},
	} {
		root := fstest.MapFS{"proc/self/cgroup": {Data: []byte(c.groups)}}
		for name, value := range c.files {
			root["sys/fs/cgroup/"+name] = &fstest.MapFile{Data: fmt.Appendln(nil, value)}
		}
		if got := cgroupMemory(root); got != c.want {
			t.Errorf("%+v gives %d", c, got)
		}
	}
}

func TestFixForALimitIsGivenOnce(t *testing.T) {
	l := limits{openFiles: 64, fileBytes: 64 << 10}
	for cause, fix := range map[error]string{syscall.EMFILE: "ulimit -n", syscall.EFBIG: "ulimit -f"} {
		for _, failure := range []string{cause.Error(), cause.Error() + "; use " + fix} {
			if line := failure + "; " + l.behind(failure); strings.Count(line, fix) != 1 || !strings.Contains(line, "is 64") {
				t.Errorf("want the limit, and %q once, got %q", fix, line)
			}
		}
	}
}
