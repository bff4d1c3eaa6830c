// Package level lets releases follow each other in a running cluster. The
// cluster's level says what may be stored and sent. While it stays low, old and
// new services work side by side and a site can go back. Once it is raised, no
// service that is too old for it takes part again.
//
// An old service cannot be taught to look at the level. What it does look at is
// the format in its store's identity, and it refuses one that it does not know.
// So each store holds a copy of the level's record, and its format is the level
// that this copy needs. A store is then marked for that level. A raise marks first
// and commits afterwards:
//
//  1. The system group records that an upgrade is under way.
//  2. Every service sees that, and marks its store.
//  3. Once every service of every member shows the mark, the system group records
//     the new level. If one does not, the upgrade is withdrawn and the marks go.
//
// The invariants:
//
//   - The level never falls, and no member's store is marked below it. The last
//     step reads and writes the record of the sites, so it conflicts with any change
//     of them. A later change admits only a site whose store is marked.
//   - A store's copy only moves to a later record, so a service that lags cannot
//     undo a mark that a raise has counted.
//   - A service that is too old for a store's mark is not told how to join.
//
// Asking the services and then raising in one step would be simpler, but a site
// could go back between its answer and the commit.
//
// A new cluster needs no raise. Each first site marks its store with the level that
// it offers as it endorses the roster, and the cluster starts at the lowest offer.
package level
