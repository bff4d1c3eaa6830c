// Package paper reruns the experiments of section 6 of "Serializability, not
// Serial" (Patterson et al., PVLDB 5(11), 2012), and reports them beside the
// numbers in its text. docs/paper.md has the method.
//
// Each [Point] of a figure is run under every protocol, on clusters in this process.
// The stores are slowed to the paper's speed, unless the [Profile] says otherwise.
// A report whose settings depart from the paper's says so in its caveat.
package paper

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/paxoscp/paxoscp/txclient"
)

// Profile says how fast the stores are.
type Profile string

const (
	// As2012 slows every store operation to the one fitted time, and turns
	// the services' cache off.
	As2012 Profile = "2012"
	// Today leaves the stores as fast as they are.
	Today Profile = "today"
)

// FullRun is the number of transactions of each of the paper's YCSB instances.
const FullRun = 500

// storeTime returns the profile's one parameter. It is fitted to one number: basic
// Paxos commits 290 of 500 on VVV with 20 attributes; TestCalibration holds it there.
// A read takes two operations on a shared store and one on the embedded store,
// so each kind has its own fit.
func (p Profile) storeTime(shared bool) time.Duration {
	switch {
	case p != As2012:
		return 0
	case shared:
		return 70 * time.Millisecond
	}
	return 115 * time.Millisecond
}

var protocols = []txclient.Protocol{txclient.Paxos, txclient.PaxosCP, txclient.Leader}

// Point is the setting of one experiment.
type Point struct {
	// Cluster has one of the letters V, O and C for each site.
	Cluster    string  `json:"cluster"`
	Attributes int     `json:"attributes"`
	Target     float64 `json:"target"`
	// EverySite gives each site a YCSB instance. Otherwise the first V has the only one.
	EverySite bool `json:"every_site"`
}

var (
	calibrationPoint = Point{"VVV", 20, 1, false}
	everySitePoint   = Point{"VOC", 100, 1, true}
	clusters         = []string{"VV", "OV", "VVV", "COV", "VVVO", "VVVOC"}
)

// layout says which runs a figure shows.
type layout struct {
	number        int
	title, xLabel string
	points        []Point
	// column names the column that a run belongs to.
	column func(Trial) string
}

func layouts() []layout {
	var mixes, contention, throughput []Point
	for _, cluster := range clusters {
		mixes = append(mixes, Point{cluster, 100, 1, false})
	}
	for _, attributes := range []int{20, 50, 100, 200, 500} {
		contention = append(contention, Point{"VVV", attributes, 1, false})
	}
	for _, target := range []float64{1, 2, 3, 4, 5} {
		throughput = append(throughput, Point{"VVV", 100, target, false})
	}
	return []layout{
		{4, "Number of replicas", "replicas", mixes, func(t Trial) string { return strconv.Itoa(len(t.Cluster)) }},
		{5, "Different clusters", "cluster", mixes, func(t Trial) string { return t.Cluster }},
		{6, "Data contention, on VVV", "attributes", contention, func(t Trial) string { return strconv.Itoa(t.Attributes) }},
		{7, "Increasing throughput, on VVV", "target, transactions a second", throughput, func(t Trial) string { return fmt.Sprint(t.Target) }},
		{8, "A YCSB instance at each site of VOC", "site", []Point{everySitePoint}, func(t Trial) string { return t.Result.Site }},
	}
}

// selected returns the layouts of those figures, or all if there are none.
func selected(figures []int) []layout {
	return slices.DeleteFunc(layouts(), func(l layout) bool { return len(figures) > 0 && !slices.Contains(figures, l.number) })
}

// pointsOf returns each point once, since figures share some.
func pointsOf(layouts []layout) []Point {
	var points []Point
	for _, l := range layouts {
		for _, p := range l.points {
			if !slices.Contains(points, p) {
				points = append(points, p)
			}
		}
	}
	return points
}

// siteNames returns a cluster's letters, numbered where they repeat.
func siteNames(cluster string) []string {
	var names []string
	seen := map[rune]int{}
	for _, region := range cluster {
		name := string(region)
		seen[region]++
		if seen[region] > 1 {
			name += strconv.Itoa(seen[region])
		}
		names = append(names, name)
	}
	return names
}

func (p Point) instances() []string {
	if p.EverySite {
		return siteNames(p.Cluster)
	}
	return []string{"V"}
}
