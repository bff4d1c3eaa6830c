// Package crashtest runs a bank on real serve processes, on Pebble and on HBase,
// while services and HBase are killed and frozen and links lose packets. Besides
// transfers within a group, the bank has transfers across groups, counters, watchers and a
// group that is dropped and used again.
//
//	go test ./internal/suites/crashtest -v -timeout 0 -run Pebble -faults 20m
//
// A run lasts for -faults, and at least until every kind of fault has happened.
// The flag -seed fixes the order of the faults and the tellers' choices, but not
// the timing. A failed run prints the folder in which it kept its logs and history.
//
// A killed process loses no writes that the kernel has taken. The loss of
// unsynced data is tested in package sim and in the embedded store.
package crashtest
