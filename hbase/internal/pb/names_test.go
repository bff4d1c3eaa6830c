package pb

import (
	"path"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoregistry"
)

func TestNoNameCanCollideWithAnotherClient(t *testing.T) {
	if protoregistry.GlobalFiles.NumFiles() == 0 {
		t.Fatal("no file is registered")
	}
	for file := range protoregistry.GlobalFiles.RangeFiles {
		if file.Package() != "paxoscp.hbase" || !strings.HasPrefix(path.Base(file.Path()), "paxoscp_") {
			t.Errorf("%s, of package %s, should be paxoscp_NAME.proto, of package paxoscp.hbase", file.Path(), file.Package())
		}
	}
}
