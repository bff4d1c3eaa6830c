// Package upgrade tests that one release can follow another in a running cluster.
//
// The tests in rolling_test.go and released_test.go run the released commit's real
// binary, built from git's history, beside this checkout's, on Pebble and on HBase.
//
// The races run in virtual time, where the released code cannot. There an old
// service is this code with its support lowered to level 1. Most of those scripts
// repeat a race with one event moved step by step across the whole upgrade.
package upgrade
