// Package scratch provides empty stores for the clusters of the demo and the
// paper's experiments, and removes them afterwards.
package scratch

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/hbase"
	"github.com/paxoscp/paxoscp/internal/lab/hbaselocal"
	"github.com/paxoscp/paxoscp/txservice/store"
	"github.com/paxoscp/paxoscp/txservice/store/embedded"
)

// ErrUnknown is wrapped by the error for a choice of store that does not exist.
var ErrUnknown = errors.New("use embedded, hbase, or hbase://ZK/NAMESPACE once for each running instance")

// localInstances gives each of three sites its own HBase. Further sites share them.
const localInstances = 3

// Stores makes stores of one kind.
type Stores struct {
	// Dir is a temporary folder, which Close removes.
	Dir string
	// Description says in a few words what the stores are.
	Description string

	urls  []string
	local *hbaselocal.Instances
	run   string
	log   logrus.FieldLogger
}

// New takes "embedded", "hbase" to start local instances, or the URLs of running
// ones. It passes messages for people to note.
func New(ctx context.Context, choices []string, log logrus.FieldLogger, note func(string)) (*Stores, error) {
	s := &Stores{Description: "the embedded store", run: strings.ToLower(rand.Text()[:6]), log: log}
	for _, choice := range choices {
		if rest, ok := strings.CutPrefix(choice, "hbase://"); ok && strings.Contains(strings.Trim(rest, "/"), "/") {
			s.urls = append(s.urls, choice)
		} else if len(choices) > 1 || choice != "embedded" && choice != "pebble" && choice != "hbase" {
			return nil, fmt.Errorf("cannot use the store %.200q: %w", choice, ErrUnknown)
		}
	}
	var err error
	if s.Dir, err = os.MkdirTemp("", "paxoscp-"); err != nil {
		return nil, err
	}
	switch {
	case s.urls != nil:
		s.Description = fmt.Sprintf("HBase (instances given: %d)", len(s.urls))
		note("The HBase namespaces with _" + s.run + "_ in their names will stay behind")
	case len(choices) == 1 && choices[0] == "hbase":
		if s.local, err = hbaselocal.Start(ctx, localInstances, filepath.Join(s.Dir, "hbase"), note); err != nil {
			return nil, errors.Join(err, s.Close())
		}
		s.urls = s.local.URLs
		s.Description = fmt.Sprintf("HBase (%d local instances)", localInstances)
	}
	return s, nil
}

// Open opens the store of a cluster's site, counted from 0. It is empty the first
// time. The cluster's name has only letters, digits and underscores.
func (s *Stores) Open(ctx context.Context, cluster string, site int) (store.Store, error) {
	name := fmt.Sprintf("%s_%d", cluster, site+1)
	var opened store.Store
	var err error
	if s.urls == nil {
		opened, err = embedded.Open(filepath.Join(s.Dir, name), s.log)
	} else {
		url, query, has := strings.Cut(s.urls[site%len(s.urls)], "?")
		url = strings.TrimSuffix(url, "/") + "_" + s.run + "_" + name
		if has {
			url += "?" + query
		}
		opened, err = hbase.Open(ctx, url, s.log)
	}
	if err != nil {
		return nil, err
	}
	return opened, nil
}

// Close removes all but the namespaces on instances that were already running.
// The caller closes the stores first.
func (s *Stores) Close() error {
	var err error
	if s.local != nil {
		err = s.local.Close()
	}
	return errors.Join(err, os.RemoveAll(s.Dir))
}
