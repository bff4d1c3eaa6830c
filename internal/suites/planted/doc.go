// Package planted shows that the tests can fail. It builds them with bugs in the
// product, turns on one bug at a time, and expects a test to notice.
//
// The bugs exist only in an overlay ("go test -overlay"), so the product itself
// holds no switch for any of them. In the overlay each function with a bug begins
// with a changed copy of its body, which an environment variable selects. One
// build thus serves all the bugs, and with none selected it is the product.
package planted
