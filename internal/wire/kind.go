package wire

// Kind is a sort of request. Two uses of one message are two kinds if they need
// different things.
type Kind uint8

// The kinds. A new one gets a case in [Request.Kind], a row in the table below
// and a handler in the service.
const (
	KindUnknown Kind = iota
	KindBegin
	KindConfirmedBegin
	// KindFirstRead lets the service pick the position, and so opens a transaction.
	KindFirstRead
	KindRead
	// KindCopyRead reads a page of a snapshot, backup or export.
	KindCopyRead
	KindProbe
	KindCheck
	KindCommit
	KindForwardedCommit
	KindOutcome
	KindPrepare
	KindAccept
	KindNotice
	KindLearn
	KindFetch
	KindLog
	KindProgress
	KindProgressWithChain
	KindHello
	KindAborted
	KindGroups
	KindCollect
	KindChangeSites
	KindMigrate
	KindUpgrade
	KindRequire
	KindAcross
	KindClaim
	KindResolve
	KindOffer
	KindSettle
	KindLocks
	KindWatch
	// Kinds is the number of kinds.
	Kinds
)

// Lane is one of the transport's lanes. A lane holds requests that take about as
// long as each other.
type Lane uint8

// Replication has the low lanes, apart from those in which clients can pile up.
const (
	VoteLane    Lane = 0
	CatchUpLane Lane = 1
	NewsLane    Lane = 2
	ReadLane    Lane = 8
	CommitLane  Lane = 9
	AdminLane   Lane = 10
	OpeningLane Lane = 12
	WaitingLane Lane = 15
)

// Deadline is how long a service works on a request.
type Deadline uint8

const (
	// Short is one timeout.
	Short Deadline = iota
	// Long is two, for a request that may have to outlast a peer's timeout.
	Long
)

// Admission says when a service takes a request.
type Admission uint8

const (
	// Always is from the service's start.
	Always Admission = iota
	// OnceFormed is once the cluster has formed.
	OnceFormed
	// AsTransaction is for applications' requests, which also need a site that is a
	// member and is not sick. Those that may write create their group if it is new.
	AsTransaction
)

// Needs is what sender and service must know of a kind of request.
type Needs struct {
	Lane      Lane
	Deadline  Deadline
	Admission Admission
	// reply holds the parts that the sender relies on.
	reply parts
}

var needs = [Kinds]Needs{
	KindUnknown:           {NewsLane, Short, OnceFormed, 0},
	KindBegin:             {OpeningLane, Short, AsTransaction, withChain},
	KindConfirmedBegin:    {OpeningLane, Long, AsTransaction, withChain},
	KindFirstRead:         {OpeningLane, Short, AsTransaction, 0},
	KindRead:              {ReadLane, Short, AsTransaction, 0},
	KindCopyRead:          {ReadLane, Short, OnceFormed, 0},
	KindProbe:             {OpeningLane, Short, AsTransaction, 0},
	KindCheck:             {ReadLane, Short, AsTransaction, 0},
	KindCommit:            {CommitLane, Long, AsTransaction, 0},
	KindForwardedCommit:   {CommitLane, Short, AsTransaction, 0},
	KindOutcome:           {AdminLane, Long, AsTransaction, 0},
	KindPrepare:           {VoteLane, Short, OnceFormed, withAnswer},
	KindAccept:            {VoteLane, Short, OnceFormed, withAnswer},
	KindNotice:            {NewsLane, Short, OnceFormed, 0},
	KindLearn:             {NewsLane, Short, OnceFormed, 0},
	KindFetch:             {CatchUpLane, Short, OnceFormed, 0},
	KindLog:               {CatchUpLane, Short, OnceFormed, 0},
	KindProgress:          {CatchUpLane, Short, OnceFormed, withStanding},
	KindProgressWithChain: {CatchUpLane, Short, OnceFormed, withStanding | withChain},
	KindHello:             {NewsLane, Short, Always, withSite},
	KindAborted:           {NewsLane, Short, Always, 0},
	KindGroups:            {AdminLane, Short, OnceFormed, 0},
	KindCollect:           {AdminLane, Long, OnceFormed, withChain},
	KindChangeSites:       {AdminLane, Long, OnceFormed, withSites},
	KindMigrate:           {AdminLane, Long, OnceFormed, 0},
	KindUpgrade:           {AdminLane, Long, OnceFormed, 0},
	KindRequire:           {ReadLane, Long, OnceFormed, 0},
	KindAcross:            {CommitLane, Long, AsTransaction, 0},
	KindClaim:             {CommitLane, Long, AsTransaction, withChain},
	KindResolve:           {CommitLane, Long, AsTransaction, 0},
	KindOffer:             {CommitLane, Short, AsTransaction, 0},
	KindSettle:            {CommitLane, Long, AsTransaction, 0},
	KindLocks:             {CatchUpLane, Short, OnceFormed, 0},
	KindWatch:             {WaitingLane, Long, AsTransaction, withFeed},
}

// Needs returns the kind's row of the table.
func (k Kind) Needs() Needs { return needs[k] }

// Kind says what the request asks for. If it names several things, the first counts.
func (r *Request) Kind() Kind {
	switch {
	case r.Read != nil:
		return r.Read.kind()
	case r.Commit != nil && r.Commit.Forwarded:
		return KindForwardedCommit
	case r.Commit != nil:
		return KindCommit
	case r.Accept != nil && r.Accept.Notice():
		return KindNotice
	case r.Accept != nil:
		return KindAccept
	case r.Begin != nil && r.Begin.Confirm:
		return KindConfirmedBegin
	case r.Begin != nil:
		return KindBegin
	case r.Progress != nil && r.Progress.Chain:
		return KindProgressWithChain
	case r.Progress != nil:
		return KindProgress
	case r.Check != nil:
		return KindCheck
	case r.Outcome != nil:
		return KindOutcome
	case r.Prepare != nil:
		return KindPrepare
	case r.Learn != nil:
		return KindLearn
	case r.Fetch != nil:
		return KindFetch
	case r.Log != nil:
		return KindLog
	case r.Hello != nil:
		return KindHello
	case r.Aborted:
		return KindAborted
	case r.Groups != nil:
		return KindGroups
	case r.Collect != nil:
		return KindCollect
	case r.ChangeSites != nil:
		return KindChangeSites
	case r.Migrate != nil:
		return KindMigrate
	case r.Upgrade != nil:
		return KindUpgrade
	case r.Require != nil:
		return KindRequire
	case r.Across != nil:
		return KindAcross
	case r.Claim != nil:
		return KindClaim
	case r.Resolve != nil:
		return KindResolve
	case r.Offer != nil:
		return KindOffer
	case r.Settle != nil:
		return KindSettle
	case r.Locks != nil:
		return KindLocks
	case r.Watch != nil:
		return KindWatch
	}
	return KindUnknown
}

func (r *Read) kind() Kind {
	switch {
	case r.Probe:
		return KindProbe
	case r.Hold:
		return KindCopyRead
	case r.OrLater:
		return KindFirstRead
	}
	return KindRead
}

// parts is a set of a reply's optional parts.
type parts uint8

const (
	withChain parts = 1 << iota
	withAnswer
	withStanding
	withSite
	withSites
	withFeed
)

// Answers reports whether the reply has the parts that req's sender relies on.
func (r *Reply) Answers(req *Request) bool {
	needed := req.Kind().Needs().reply
	met := func(part parts, present bool) bool { return present || needed&part == 0 }
	return met(withChain, r.Chain != nil) && met(withAnswer, r.Answer != nil) &&
		met(withStanding, r.Standing != nil) && met(withSite, r.Site != nil) && met(withSites, r.Sites != nil) &&
		met(withFeed, r.Feed != nil)
}
