// Package formats holds fixtures that releases wrote, and the tests that open
// them. It is all tests; docs/formats.md describes the formats.
//
// A fixture is never changed or removed. The flag -add writes those that a test
// names and that do not exist yet:
//
//	go test ./internal/suites/formats -add
package formats
