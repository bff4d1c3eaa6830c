// Package remedy words what an operator does about a site that cannot go on, so
// that the service and the command line give the same advice.
package remedy

import "fmt"

// ForDamage adds to the error of a damaged store the commands that mend the
// site, in a cluster of so many sites.
func ForDamage(err error, site string, sites int) error {
	if sites == 1 {
		return fmt.Errorf(`%w; no other site has its data: start a new cluster on an empty store, and run "paxoscp restore" with a backup`, err)
	}
	return fmt.Errorf(`%w; empty the store, start the service again, and run "paxoscp site rebuild %s"`, err, site)
}
