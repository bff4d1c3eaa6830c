package clitest

import (
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"syscall"
	"testing"
)

// NeedRoot skips a test that runs as another user, or fails it in CI.
func NeedRoot(t testing.TB, why string) {
	t.Helper()
	switch {
	case os.Geteuid() == 0:
	case os.Getenv("CI") == "true":
		t.Fatal("CI must run as root, " + why)
	default:
		t.Skip("needs root, " + why)
	}
}

// Disk is an ext4 file system in a file, mounted until the test ends.
type Disk struct {
	Dir string

	t testing.TB
}

// NewDisk mounts an empty disk of 1 GiB. It needs root.
func NewDisk(t testing.TB) *Disk {
	t.Helper()
	NeedRoot(t, "to mount a disk")
	home := t.TempDir()
	d := &Disk{Dir: filepath.Join(home, "disk"), t: t}
	mount := exec.Command("sh", "-ec", "truncate -s 1G image; mkfs.ext4 -q image; mkdir disk; mount -o loop image disk")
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
