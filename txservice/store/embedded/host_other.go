//go:build !unix

package embedded

import (
	"io/fs"
	"math"
)

func openFileLimit() int { return math.MaxInt32 }

func differentFiles(_, _ fs.FileInfo) bool { return false }

func hasLinks(fs.FileInfo) bool { return false }
