// Package daemon lets a process live with its host: the signals of supervisors and
// shells, a log that may block or fail, and limits on its resources.
//
//   - [UntilSignal] and [IgnoreHostSignals] say what each signal does.
//   - [Supervise] bounds how long a service takes to stop.
//   - [Queue] keeps a log's reader from holding up its writers, and [Throttle] keeps
//     the writers from flooding it.
//   - [Fit] sizes a service to the host's limits, and [LimitBehind] names one that it met.
//
// The rule behind them: nothing that hangs, be it a disk or the reader of the log,
// keeps a process from ending within a bounded time of being told to.
package daemon
