//go:build !linux

package clitest

import "os/exec"

func dieWithParent(*exec.Cmd) {}
