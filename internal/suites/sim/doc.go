// Package sim is the seeded simulation: whole clusters of the production code,
// in virtual time, on a faulty network and faulty stores. It is all tests.
// docs/testing.md lists the faults, the checks and the bounds on progress.
//
// A seed fixes the cluster, the workload and the faults. It does not fix how Go
// schedules goroutines, so the command that a failure prints repeats the seed.
package sim
