package imports

import "slices"

// The folders that there may be, besides dot folders and what git ignores.
var (
	topLevel = []string{"cmd", "docker", "docs", "hbase", "internal", "scripts", "txclient", "txservice", "ycsb"}
	// Directly under internal, a folder is a package of the shared core or one of the groups.
	corePackages = []string{
		"cellcache", "cluster", "codec", "invariant", "ledger", "mark", "paxos", "peers", "printable",
		"proposer", "remedy", "stack", "steer", "textfile", "transport", "txlog", "wan", "web", "wire",
	}
	groups = []string{"api", "lab", "ops", "suites", "testkit"}
)

// The parts of the module.
var (
	core    = under("internal", corePackages...)
	product = tree("txclient", "txservice", "hbase")
	api     = tree("internal/api")
	ops     = tree("internal/ops")
	lab     = tree("internal/lab")
	testkit = tree("internal/testkit")
	suites  = tree("internal/suites")

	logRules = exactly("internal/txlog", "internal/ledger", "internal/paxos")
	replica  = exactly("txservice/internal/replica")
	// pure also has its syntax checked, by impurities.
	pure = anyOf(logRules, replica)

	// effects are the standard packages that reach the world, lock or draw lots.
	effects = standard("context", "crypto/rand", "hash/maphash", "log", "math/rand", "net", "os", "runtime", "sync", "syscall")
)

// rules says who may depend on whom. Test files are exempt unless a row says otherwise.
var rules = slices.Concat([]rule{
	{core, neverImports, ours.except(core),
		"the shared core lies beneath the client, the service and all else"},
	{product, neverImports, anyOf(api, ops, lab, testkit),
		"an application that embeds the product gets no gRPC, tools, experiments or test machinery"},
	{api, neverImports, anyOf(tree("txservice"), ops, lab, testkit),
		"the API is a client like any other, so the rules of a commit are written once"},
	{ops, neverImports, anyOf(lab, testkit),
		"the operator's tools work on real clusters, and must not rest on an experiment"},
	{ours.except(testkit), neverImports, testkit,
		"only tests use the test machinery; what the lab needs too belongs in internal/lab"},
	{ours, neverImportsEvenInTests, suites,
		"a suite holds only tests; what others need belongs in internal/testkit"},

	{exactly("txclient"), neverLinks, named("txservice", "pebble", "hbase", "zookeeper", "ycsb"),
		"an application that is only a client pays for no store and no benchmark"},
	{exactly("cmd/paxoscp"), neverLinks, anyOf(testkit, suites),
		"a release holds no test machinery, by whatever way"},

	{pure, neverImports, effects,
		"the rules of the protocols are searched exhaustively, so they depend on their arguments alone"},
	{logRules, neverImports, anyOf(standard("time"), nonStandard.except(exactly("internal/codec", "internal/txlog"))),
		"the log and Paxos know nothing of time, and use nothing that could hide an effect"},
	{replica, neverImports, nonStandard.except(under("internal", "invariant", "ledger", "paxos", "txlog", "wire")),
		"the replica is given the time and returns messages, and uses nothing that could hide an effect"},

	{tree("txservice/internal"), neverImports, exactly("txservice"),
		"txservice wires its parts together, and no part may reach the whole service"},
}, layers("txservice/internal", "a part of the service knows only those in the layers beneath it",
	// The lowest layer comes first.
	[]string{"counters", "level", "replica", "system", "work"},
	[]string{"catalog", "confirm", "damage", "driver", "gossip", "health"},
	[]string{"acceptor", "data", "site"},
	[]string{"collect", "locks"},
	[]string{"across", "commit", "feed"},
	[]string{"catchup"},
	[]string{"group"},
))
