package txclient

import (
	"cmp"
	"context"
	"fmt"
	"io"

	"github.com/sirupsen/logrus"

	"github.com/paxoscp/paxoscp/internal/cluster"
	"github.com/paxoscp/paxoscp/internal/codec"
	"github.com/paxoscp/paxoscp/internal/peers"
	"github.com/paxoscp/paxoscp/internal/txlog"
	"github.com/paxoscp/paxoscp/internal/wire"
)

// Client is a connection to a cluster. It is safe for concurrent use.
type Client struct {
	peers    *peers.Peers
	router   *peers.Router
	protocol committer
	running  runLimiter
	source   source
	level    levelCheck
	log      logrus.FieldLogger
	// releasing counts the releases of claims that are on their way.
	releasing peers.Pending

	life context.Context
	stop context.CancelFunc

	seen sightings
}

// Open connects to the cluster that a cluster file describes, and follows later
// changes to the file and its keys, but not to its id. It sends nothing until it is used.
func Open(ctx context.Context, path string, options ...Option) (*Client, error) {
	config, err := cluster.Load(path)
	if err != nil {
		return nil, err
	}
	c, err := New(ctx, config, options...)
	if err != nil {
		return nil, err
	}
	c.source.path = path
	go c.follow(config)
	return c, nil
}

// New connects to a cluster that is described in code.
func New(ctx context.Context, config Config, options ...Option) (*Client, error) {
	config, err := config.Check()
	if err != nil {
		return nil, err
	}
	s := settings{protocol: Leader, maxPromotions: -1, log: &logrus.Logger{Out: io.Discard, Level: logrus.PanicLevel}}
	for _, option := range options {
		option(&s)
	}
	link := peers.Options{Cluster: config, Logger: s.log}
	if s.local != nil {
		if s.site != "" && s.site != s.local.Site() {
			return nil, fmt.Errorf("%w: the client is in site %q but its local service is in %q", ErrInvalid, s.site, s.local.Site())
		}
		s.site = s.local.Site()
		link.Local = inProcess(s.local)
	}
	site, err := config.Site(cmp.Or(s.site, config.Sites[0].Name))
	if err != nil {
		return nil, err
	}
	link.Self.Site = site.Name

	c := &Client{log: s.log, running: make(runLimiter, maxRunning)}
	if c.protocol, err = newCommitter(s); err != nil {
		return nil, err
	}
	if c.peers, err = peers.Open(ctx, link); err != nil {
		return nil, err
	}
	c.life, c.stop = context.WithCancel(context.WithoutCancel(ctx))
	c.router = peers.NewRouter(c.life, c.peers)
	return c, nil
}

// inProcess reaches a service without the network.
func inProcess(service LocalService) peers.Local {
	return func(ctx context.Context, req *wire.Request) *wire.Reply {
		reply := new(wire.Reply)
		if err := codec.Unmarshal(service.Handle(ctx, codec.Marshal(req)), reply); err != nil {
			return &wire.Reply{Error: &wire.Error{Message: err.Error()}}
		}
		return reply
	}
}

// Close releases the client. Commits in progress end with an unknown outcome.
func (c *Client) Close() error {
	c.protocol.drain(c.peers.Timeout() / 8)
	c.releasing.Wait(c.peers.Timeout() / 8)
	c.stop()
	return c.peers.Close()
}

func (c *Client) noteSeen(group txlog.Group, p txlog.Position) { c.seen.note(group, p) }

// ask makes a request that leaves nothing in doubt if it fails.
func (c *Client) ask(ctx context.Context, req *wire.Request) (*wire.Reply, error) {
	reply, err := c.router.Do(ctx, req)
	switch {
	case err == nil:
		return reply, nil
	case wire.CodeOf(err) == wire.Invalid:
		// The client has checked all else that a service could object to.
		err = fmt.Errorf("%w; if the sites' stores were rolled back, the client has seen commits that are gone: open another", err)
	}
	return nil, classify(c.withAdvice(err))
}

// begin asks for the chain at a position to read at.
func (c *Client) begin(ctx context.Context, group txlog.Group, confirm bool) (*wire.Reply, error) {
	return c.beginAfter(ctx, group, c.seen.recall(group), confirm)
}

func (c *Client) beginAfter(ctx context.Context, group txlog.Group, seen recollection, confirm bool) (*wire.Reply, error) {
	reply, err := c.ask(ctx, &wire.Request{Group: group, Begin: &wire.Begin{Min: seen.position, Confirm: confirm, Peek: true}})
	switch {
	case err != nil:
		return nil, err
	case confirm:
		c.seen.noteConfirmed(group, reply.Chain.Position, seen)
	default:
		c.noteSeen(group, reply.Chain.Position)
	}
	return reply, nil
}

func checkGroup(name string) (txlog.Group, error) {
	if name == "" {
		return "", fmt.Errorf("%w: the group name is empty", ErrInvalid)
	}
	return txlog.Group(name), txlog.CheckSize("group name", len(name), txlog.MaxGroup)
}
