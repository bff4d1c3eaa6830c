package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestCheckFailsUntilTheCodeIsRemade(t *testing.T) {
	root := t.TempDir()
	write := func(name, text string) {
		if err := os.WriteFile(filepath.Join(root, name), []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
	const head = `syntax = "proto3"; option go_package = "` + module + `/pb";`
	write("by_hand.proto", `syntax = "proto3"; message ByHand {}`)
	for _, step := range []struct{ why, file, text, stale string }{
		{"a new schema", "m.proto", head + "message M { bool a = 1; }", "pb/m.pb.go"},
		{"a changed schema", "m.proto", head + "message M { bool a = 2; }", "pb/m.pb.go"},
		{"edited code", "pb/m.pb.go", "package m", "pb/m.pb.go"},
		{"code without a schema", "old.pb.go", "", "old.pb.go"},
	} {
		write(step.file, step.text)
		for range 2 { // since a check mends nothing
			if err := run(root, true); err == nil || !strings.Contains(err.Error(), ": "+step.stale+";") {
				t.Fatalf("after %s, the check gave %v", step.why, err)
			}
		}
		for _, check := range []bool{false, true} {
			if err := run(root, check); err != nil {
				t.Fatalf("remaking after %s: %v", step.why, err)
			}
		}
	}
}
