//go:build !linux

package daemon

import "os"

// awaitBrokenPipe cannot tell, so the next write finds out.
func awaitBrokenPipe(*os.File) bool { return false }
