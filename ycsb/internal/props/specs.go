package props

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

// Workload names a workload.
type Workload string

// The workloads.
const (
	Core    Workload = "core"
	Paper   Workload = "paper"
	Economy Workload = "closedeconomy"
)

type spec struct {
	check    *check
	fallback string
	// only lists the workloads that use the property. Nil means all.
	only []Workload
	// ignored says why a property of another YCSB does nothing here.
	ignored string
}

// check turns a good value into the one spelling that go-ycsb reads correctly.
type check struct {
	want  string
	parse func(string) (string, bool)
}

const (
	maxCount   = 1e12
	maxSeconds = 1e8
)

var (
	core    = []Workload{Core}
	paper   = []Workload{Paper}
	economy = []Workload{Economy}
	records = []Workload{Core, Economy}

	count    = whole(0, maxCount)
	weight   = number(0, 1e6)
	fraction = number(0, 1)
	boolean  = word("true", "false")
	anything = &check{parse: func(text string) (string, bool) { return text, true }}
)

const (
	oneHistogram = "latencies always go into one HDR histogram"
	noFiles      = "results go to standard output"
	javaScans    = "it tunes scans in Java's YCSB only"
	loadRetries  = "a load retries each insert by itself"
	useFlags     = "the command's flags select the cluster, site and protocol"
	oneLog       = "progress and the first error are always shown"
)

var specs = map[string]spec{
	"workload":         {check: workloadName, fallback: string(Core)},
	"table":            {check: text(1, txlog.MaxGroup-8), fallback: "usertable"},
	"operationcount":   {check: whole(0, math.MaxInt64/2), fallback: "0"},
	"threadcount":      {check: whole(1, 65536), fallback: "1"},
	"target":           {check: rate, fallback: "0"},
	"maxexecutiontime": {check: number(0, maxSeconds), fallback: "0"},
	"warmuptime":       {check: number(0, maxSeconds), fallback: "0"},
	"batch.size":       {check: whole(1, 100000), fallback: "1"},
	"outputstyle":      {check: word("plain", "table", "json"), fallback: "plain"},
	// go-ycsb gives this one seconds, and Java's YCSB a word.
	"measurement.interval": {check: either(whole(1, maxSeconds), word("op", "intended", "both")), fallback: "10"},

	"paxoscp.arrivals":  {check: word("even", "random"), fallback: "even"},
	"paxoscp.seed":      {check: whole(0, math.MaxInt64)},
	"paxoscp.localread": {check: boolean, fallback: "false"},
	"paxoscp.maxerrors": {check: count, fallback: "0"},

	"readproportion":      {check: weight, fallback: "0.95"},
	"updateproportion":    {check: weight, fallback: "0.05"},
	"requestdistribution": {check: word("uniform", "zipfian", "hotspot", "latest", "sequential", "exponential"), fallback: "uniform"},
	"hotspotdatafraction": {check: fraction, fallback: "0.2"},
	"hotspotopnfraction":  {check: fraction, fallback: "0.8"},
	"fieldlength":         {check: whole(0, txlog.MaxValue), fallback: "100", only: []Workload{Core, Paper}},

	"recordcount":               {check: count, fallback: "0", only: records},
	"insertstart":               {check: count, fallback: "0", only: records},
	"insertcount":               {check: whole(1, maxCount), only: records},
	"insertproportion":          {check: weight, fallback: "0", only: records},
	"scanproportion":            {check: weight, fallback: "0", only: records},
	"readmodifywriteproportion": {check: weight, fallback: "0", only: records},
	"minscanlength":             {check: whole(1, 1e6), fallback: "1", only: records},
	"maxscanlength":             {check: whole(1, 1e6), fallback: "1000", only: records},
	"keyprefix":                 {check: text(0, 1024), fallback: "user", only: records},
	"zeropadding":               {check: whole(0, 1024), fallback: "1", only: records},
	"fieldcount":                {check: whole(1, 100000), fallback: "10", only: records},

	"fieldlengthdistribution": {check: word("constant", "uniform", "zipfian", "histogram"), fallback: "constant", only: core},
	"fieldlengthhistogram":    {check: text(1, 4096), fallback: "hist.txt", only: core},
	"readallfields":           {check: boolean, fallback: "true", only: core},
	"writeallfields":          {check: boolean, fallback: "false", only: core},
	"dataintegrity":           {check: boolean, fallback: "false", only: core},
	"scanlengthdistribution":  {check: word("uniform", "zipfian"), fallback: "uniform", only: core},
	"insertorder":             {check: word("hashed", "ordered"), fallback: "hashed", only: core},
	"exponential.percentile":  {check: number(1, 99.9999), fallback: "95", only: core},
	"exponential.frac":        {check: number(1e-9, 1), fallback: "0.8571428571", only: core},

	"paper.operations": {check: whole(1, 100000), fallback: "10", only: paper},
	"paper.rows":       {check: whole(1, maxCount), fallback: "1", only: paper},
	"paper.attributes": {check: whole(1, 100000), fallback: "100", only: paper},
	"paper.groups":     {check: whole(1, 1e6), fallback: "1", only: paper},

	"totalcash": {check: whole(0, 1e18), fallback: "1000000", only: economy},
	// One transaction must be able to sum them all.
	"economy.groups": {check: whole(1, txlog.MaxParts), fallback: "1", only: economy},

	"validatebyquery":                        {check: boolean, fallback: "false", ignored: "the accounts are always summed in one transaction"},
	"measurementtype":                        {check: word("histogram", "hdrhistogram", "hdrhistogram+histogram", "hdrhistogram+raw", "timeseries", "raw", "csv"), fallback: "histogram", ignored: oneHistogram},
	"histogram.buckets":                      {check: count, fallback: "1000", ignored: oneHistogram},
	"timeseries.granularity":                 {check: count, fallback: "1000", ignored: oneHistogram},
	"hdrhistogram.percentiles":               {check: anything, ignored: oneHistogram},
	"hdrhistogram.fileoutput":                {check: boolean, fallback: "false", ignored: noFiles},
	"hdrhistogram.output.path":               {check: anything, ignored: noFiles},
	"histogram.percentiles.export":           {check: boolean, fallback: "false", ignored: noFiles},
	"histogram.percentiles.export.filepath":  {check: anything, ignored: noFiles},
	"measurement.output_file":                {check: anything, ignored: noFiles},
	"measurement.raw.output_file":            {check: anything, ignored: noFiles},
	"exporter":                               {check: anything, ignored: noFiles},
	"exportfile":                             {check: anything, ignored: noFiles},
	"maxscanrate":                            {check: number(0, maxCount), fallback: "0", ignored: javaScans},
	"scanoptimelimit":                        {check: number(0, maxCount), fallback: "0", ignored: javaScans},
	"discardscannedrecord":                   {check: boolean, fallback: "false", ignored: javaScans},
	"core_workload_insertion_retry_limit":    {check: count, fallback: "0", ignored: loadRetries},
	"core_workload_insertion_retry_interval": {check: count, fallback: "3", ignored: loadRetries},
	"minfieldlength":                         {check: count, fallback: "1", ignored: "go-ycsb's shortest field is 1 byte"},
	"fieldnameprefix":                        {check: anything, fallback: "field", ignored: "go-ycsb names its fields field0, field1 and so on"},
	"dotransactions":                         {check: boolean, ignored: "the words load and run select the phase"},
	"dropdata":                               {check: boolean, fallback: "false", ignored: "set table to a new name for an empty group"},
	"db":                                     {check: anything, fallback: "paxoscp", ignored: useFlags},
	"paxoscp.config":                         {check: anything, ignored: useFlags},
	"paxoscp.site":                           {check: anything, ignored: useFlags},
	"paxoscp.protocol":                       {check: anything, ignored: useFlags},
	"status":                                 {check: boolean, fallback: "true", ignored: oneLog},
	"status.interval":                        {check: count, fallback: "10", ignored: "measurement.interval sets the seconds between progress lines"},
	"label":                                  {check: anything, ignored: oneLog},
	"silence":                                {check: boolean, fallback: "true", ignored: oneLog},
	"verbose":                                {check: boolean, fallback: "false", ignored: oneLog},
	"debug.pprof":                            {check: anything, ignored: "no profiler is started"},
}

var aliases = map[string]string{"total_cash": "totalcash"}

var paperDefaults = map[string]string{
	"operationcount": "500", "readproportion": "0.5", "updateproportion": "0.5", "paxoscp.arrivals": "random",
}

var workloadName = &check{"core, paper or closedeconomy (or the Java class of the first or last)", func(name string) (string, bool) {
	for _, prefix := range []string{"site.ycsb.workloads.", "com.yahoo.ycsb.workloads."} {
		if class, ok := strings.CutPrefix(name, prefix); ok {
			name = strings.TrimSuffix(class, "Workload")
		}
	}
	return word(string(Core), string(Paper), string(Economy)).parse(name)
}}

var rate = &check{"operations a second (at least 0.0001), or 0 for no limit", either(number(0, 0), number(1e-4, 1e9)).parse}

func whole(low, high int64) *check {
	return &check{fmt.Sprintf("a whole number from %d to %d", low, high), func(text string) (string, bool) {
		n, err := strconv.ParseInt(text, 10, 64)
		return strconv.FormatInt(n, 10), err == nil && n >= low && n <= high
	}}
}

func number(low, high float64) *check {
	format := func(x float64) string { return strconv.FormatFloat(x, 'f', -1, 64) }
	return &check{"a number from " + format(low) + " to " + format(high), func(text string) (string, bool) {
		x, err := strconv.ParseFloat(text, 64)
		return format(x), err == nil && x >= low && x <= high
	}}
}

func word(choices ...string) *check {
	last := len(choices) - 1
	return &check{strings.Join(choices[:last], ", ") + " or " + choices[last], func(text string) (string, bool) {
		text = strings.ToLower(text)
		return text, slices.Contains(choices, text)
	}}
}

func text(low, high int) *check {
	return &check{fmt.Sprintf("%d to %d bytes long", low, high), func(text string) (string, bool) {
		return text, len(text) >= low && len(text) <= high
	}}
}

func either(a, b *check) *check {
	return &check{a.want + ", or " + b.want, func(text string) (string, bool) {
		if canonical, ok := a.parse(text); ok {
			return canonical, true
		}
		return b.parse(text)
	}}
}
