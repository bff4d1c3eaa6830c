// Package imports tests the module's layout: which folders there are, who may import whom,
// and that the rules of the protocols stay pure. The table in rules_test.go is the whole
// statement of it, with a reason for each rule.
//
// It reads the source rather than a build, so the files of every platform and build tag
// count. A rule that covers no package fails, so a rename cannot turn one off.
package imports
