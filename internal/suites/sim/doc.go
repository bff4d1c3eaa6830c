// Package sim is the seeded simulation: whole clusters of the production code,
// in virtual time, on a faulty network and faulty stores. It is all tests.
// docs/testing.md lists the faults, the checks and the bounds on progress.
//
// A seed draws a plan (plan_test.go). A world builds the plan's cluster (world_test.go) and
// runs clients (workload_test.go) through a storm of faults (faults_test.go), while a
// scribe checks each vote and entry as it reaches a store (scribe_test.go) against
// a model of its group (model_test.go, locks_test.go). Then the world heals, and
// must commit. Start at world.run, in sim_test.go.
//
// Invariants:
//   - A seed fixes the cluster, the workload and the faults. Each goroutine throws its own
//     dice, so its draws do not depend on the others.
//   - A seed does not fix how Go schedules goroutines, so the command that a failure
//     prints repeats the seed.
//   - Safety is demanded whatever the faults, and progress only of a healthy majority.
//   - A large batch fails unless it reaches every rare path of internal/mark.
package sim
