package clitest

import (
	"os/exec"
	"syscall"
)

// dieWithParent leaves no service behind if the test process is killed.
func dieWithParent(cmd *exec.Cmd) { cmd.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL} }
