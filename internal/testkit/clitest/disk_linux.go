package clitest

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// Disk is a file system that is mounted until the test ends. That needs root. Without it
// the test is skipped, or fails in CI.
type Disk struct {
	Dir string

	t testing.TB
}

// NewDisk mounts an empty ext4 of 1 GiB.
func NewDisk(t testing.TB) *Disk {
	t.Helper()
	return mountDisk(t, "truncate -s 1G image; mkfs.ext4 -q image; mount -o loop image disk")
}

// NewFullDisk mounts a disk that has no room for a file.
func NewFullDisk(t testing.TB) *Disk {
	t.Helper()
	return mountDisk(t, "mount -t tmpfs -o size=4k,nr_inodes=1 tmpfs disk")
}

func mountDisk(t testing.TB, script string) *Disk {
	t.Helper()
	home := t.TempDir()
	d := &Disk{Dir: filepath.Join(home, "disk"), t: t}
	mount := exec.Command("sh", "-ec", "mkdir disk; "+script)
	mount.Dir = home
	if out, err := mount.CombinedOutput(); err != nil && os.Getenv("CI") == "true" {
		t.Fatalf("mounting a disk: %v\n%s", err, out)
	} else if err != nil {
		t.Skipf("cannot mount a disk: %v\n%s", err, out)
	}
	t.Cleanup(func() {
		if err := syscall.Unmount(d.Dir, syscall.MNT_DETACH); err != nil {
			t.Error(err)
		}
	})
	return d
}

// Freeze makes every write to the disk hang, until thaw is called or the test ends.
// Defer thaw, since not even SIGKILL ends a process in such a write.
func (d *Disk) Freeze() (thaw func()) {
	d.t.Helper()
	// The shell thaws the disk when its input closes, so also if the test is killed.
	holder := exec.Command("sh", "-ec", `trap "" INT TERM HUP PIPE; mountpoint -q "$0"; fsfreeze -f "$0"; echo || :; read -r _ || :; fsfreeze -u "$0"`, d.Dir)
	holder.Stderr = os.Stderr
	release, _ := holder.StdinPipe() // a failure shows in Start
	frozen, _ := holder.StdoutPipe()
	if err := holder.Start(); err != nil {
		d.t.Fatal(err)
	}
	thaw = sync.OnceFunc(func() {
		release.Close()
		if err := holder.Wait(); err != nil {
			d.t.Errorf("freezing and thawing %s: %v", d.Dir, err)
		}
	})
	d.t.Cleanup(thaw)
	if _, err := frozen.Read(make([]byte, 1)); err != nil {
		d.t.Fatalf("freezing %s: %v", d.Dir, err)
	}
	return thaw
}
