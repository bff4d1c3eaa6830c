package admin

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sync/errgroup"

	"github.com/paxoscp/paxoscp/internal/txlog"
)

var (
	// ErrInconsistent means that replicas differ, or that a log breaks a rule.
	ErrInconsistent = errors.New("verification failed")
	// ErrIncomplete means that no fault was found, but not all could be checked.
	ErrIncomplete = errors.New("verification is incomplete")
)

// Bounds on what a verification holds in memory.
const (
	verifiedAtOnce = 16
	// A group with more writes than this is checked while no other such is.
	manyWrites = 20_000
	// verifyMemory bounds each of the structures that grow with a log.
	verifyMemory = 32 << 20
)

// VerifyOptions may be zero.
type VerifyOptions struct {
	// Groups are those to check. None means all, the system group included.
	Groups []txlog.Group
	// Progress is given a line for people now and then, on any goroutine.
	Progress func(string)
	// Report is given each group's result, one at a time and in order.
	Report func(GroupReport)

	memory int // in place of verifyMemory
}

// GroupReport is what came of checking one group.
type GroupReport struct {
	Group txlog.Group
	// Position is the confirmed one at which the sites were compared.
	Position txlog.Position
	// First is the first entry that any site retains.
	First                       txlog.Position
	Entries, Transactions, Rows int
	// Sites were checked in full, and Unchecked says why others were not.
	Sites     []string
	Unchecked map[string]string
	// Faults describes the first few that were found.
	Faults []string
}

// Verification sums up the reports.
type Verification struct {
	// Groups, Entries, Transactions and Rows leave out the system group.
	Groups, Entries, Transactions, Rows int
	// Sites are the cluster's, and Unchecked says why some were not checked in full.
	Sites     []string
	Unchecked map[string]string
	// Faulty counts the groups that have faults.
	Faulty int
	// Faults describes the first few disagreements between groups.
	Faults []string

	firstFault string
}

// Verify brings every site to one confirmed position in each group, and checks
// that the logs they retain are identical, well chained and serializable, and
// that their data and ledgers are identical and are what the log wrote. It then
// checks that the groups agree on each transaction that spans them. It runs under
// load, in bounded memory, and sorts what a long log holds in temporary files.
//
// The error is nil only if every site was checked and nothing is wrong. It is
// [ErrInconsistent] if any fault was found, and otherwise [ErrIncomplete] if a
// site could not be checked.
func (a *Admin) Verify(ctx context.Context, o VerifyOptions) (Verification, error) {
	v := &verifier{Admin: a, options: o, large: make(chan struct{}, 1)}
	v.options.memory = cmp.Or(o.memory, verifyMemory)
	v.nonces = newNonceCheck(v.options.memory)
	defer v.nonces.close()
	sum := Verification{Unchecked: map[string]string{}}
	err := v.findSites(ctx, &sum)
	if err == nil {
		err = v.checkAll(ctx, &sum)
	}
	if err == nil {
		sum.Faults, err = v.nonces.finish(ctx)
	}
	var causes []string
	for _, site := range slices.Sorted(maps.Keys(sum.Unchecked)) {
		causes = append(causes, fmt.Sprintf("site %s was not checked: %s", site, sum.Unchecked[site]))
	}
	switch {
	case sum.Faulty > 0:
		return sum, fmt.Errorf("%w: %s", ErrInconsistent, sum.firstFault)
	case len(sum.Faults) > 0:
		return sum, fmt.Errorf("%w: %s", ErrInconsistent, sum.Faults[0])
	case errors.Is(err, ErrNoGroup), errors.Is(err, txlog.ErrTooLarge):
		return sum, err
	case ctx.Err() != nil && (err != nil || len(causes) > 0):
		return sum, fmt.Errorf("%w: %w", ErrIncomplete, ctx.Err())
	case err != nil:
		return sum, fmt.Errorf("%w: %w", ErrIncomplete, errors.Join(err, textError(causes)))
	case len(causes) > 0:
		return sum, fmt.Errorf("%w: %w", ErrIncomplete, textError(causes))
	}
	return sum, nil
}

func textError(causes []string) error {
	if len(causes) == 0 {
		return nil
	}
	return errors.New(strings.Join(causes, "; "))
}

// verifier is one call of Verify.
type verifier struct {
	*Admin
	options VerifyOptions
	sites   []*verifiedSite
	large   chan struct{}
	nonces  *nonceCheck

	groups, entries, rows atomic.Int64 // so far
}

func (v *verifier) findSites(ctx context.Context, sum *Verification) error {
	status := v.survey(ctx)
	if sum.Sites = status.Members.Sites(); len(sum.Sites) == 0 {
		for _, service := range status.Services {
			sum.Unchecked[service.Site] = service.Problem
		}
		return errors.New("no site of a formed cluster answers")
	}
	answering := 0
	for _, name := range sum.Sites {
		site := &verifiedSite{name: name, peers: v.peers}
		for _, service := range status.Services {
			if service.Site == name && service.Info != nil {
				site.services = append(site.services, service.Service)
			} else if service.Site == name {
				sum.Unchecked[name] = service.Problem
			}
			if service.Site == name && service.Info != nil && !service.Votes {
				v.log.Warn(service.Problem)
			}
		}
		if len(site.services) > 0 {
			delete(sum.Unchecked, name)
			answering++
		} else {
			site.lost.Store(new(errors.New(sum.Unchecked[name])))
		}
		v.sites = append(v.sites, site)
	}
	if answering < status.Members.Majority() {
		return errors.New("without a majority no position can be confirmed")
	}
	return nil
}

// checkAll checks several groups at once, and reports them in order.
func (v *verifier) checkAll(ctx context.Context, sum *Verification) error {
	names := v.options.Groups
	for _, name := range names {
		if err := v.FindGroup(ctx, name); err != nil {
			return err
		}
	}
	if len(names) == 0 {
		for tip, err := range v.Groups(ctx) {
			if err != nil {
				return err
			}
			names = append(names, tip.Group)
		}
	}
	var mu sync.Mutex
	finished, next := map[int]GroupReport{}, 0
	work, ctx := errgroup.WithContext(ctx)
	work.SetLimit(verifiedAtOnce)
	for i, name := range names {
		work.Go(func() error {
			report, err := v.checkGroup(ctx, name)
			v.groups.Add(1)
			v.tell()
			mu.Lock()
			defer mu.Unlock()
			if err == nil || len(report.Faults) > 0 {
				sum.add(report)
				finished[i] = report
			}
			for report, ok := finished[next]; ok; report, ok = finished[next] {
				if delete(finished, next); v.options.Report != nil {
					v.options.Report(report)
				}
				next++
			}
			if err != nil {
				return fmt.Errorf("group %s: %w", GroupName(name), err)
			}
			return nil
		})
	}
	return work.Wait()
}

func (v *verifier) tell() {
	if v.options.Progress != nil {
		v.options.Progress(fmt.Sprintf("verifying: %d entries, %d rows, %d groups done", v.entries.Load(), v.rows.Load(), v.groups.Load()))
	}
}

func (s *Verification) add(r GroupReport) {
	maps.Copy(s.Unchecked, r.Unchecked)
	if len(r.Faults) > 0 {
		s.Faulty++
		s.firstFault = cmp.Or(s.firstFault, fmt.Sprintf("group %s: %s", GroupName(r.Group), r.Faults[0]))
	}
	if r.Group != txlog.System {
		s.Groups, s.Entries, s.Transactions, s.Rows = s.Groups+1, s.Entries+r.Entries, s.Transactions+r.Transactions, s.Rows+r.Rows
	}
}
