package methods

import (
	"errors"
	"io"
	"slices"
	"unicode/utf8"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/txclient"
)

// Watch sends a range's events until the call ends.
func (s *Transactions) Watch(c *gate.Call, stream Stream[pb.WatchRequest, pb.WatchResponse]) error {
	req, err := stream.Receive()
	if errors.Is(err, io.EOF) {
		return fault.Invalid("the call has no request")
	}
	if err != nil {
		return err
	}
	if err := c.Require(req.GetGroup(), gate.ToRead); err != nil {
		return err
	}
	options := []txclient.WatchOption{txclient.WithProgress()}
	if req.GetAfter() != "" {
		options = append(options, txclient.After(txclient.Cursor(req.GetAfter())))
	}
	if req.GetFromScan() {
		options = append(options, txclient.FromScan())
	}
	c.Endless()
	for event, err := range s.Client.Watch(c.Context(), req.GetGroup(), string(req.GetStart()), string(req.GetStop()), options...) {
		if err != nil {
			return err
		}
		// A token's rights never change, but its user may be gone.
		user, err := c.User()
		if err != nil {
			return err
		}
		if err := stream.Send(eventFor(user, event)); err != nil {
			return err
		}
	}
	return nil
}

var (
	eventKinds = map[txclient.EventKind]pb.WatchResponse_Kind{
		txclient.EventCommit: pb.WatchResponse_COMMIT, txclient.EventProgress: pb.WatchResponse_PROGRESS, txclient.EventScan: pb.WatchResponse_SCAN,
	}
	writeKinds = map[txclient.WriteKind]pb.Write_Kind{
		txclient.WritePut: pb.Write_PUT, txclient.WriteDelete: pb.Write_DELETE, txclient.WriteDeleteRow: pb.Write_DELETE_ROW, txclient.WriteAdd: pb.Write_ADD,
	}
)

func eventFor(user gate.User, e txclient.Event) *pb.WatchResponse {
	event := &pb.WatchResponse{
		Kind: eventKinds[e.Kind], Position: uint64(e.Position), Cursor: string(e.Cursor), Id: string(e.ID), Nonce: e.Nonce, Locked: e.Locked,
		Groups: slices.DeleteFunc(e.Groups, func(group string) bool { return !user.Record.MayRead(group) || !utf8.ValidString(group) }),
	}
	for _, w := range e.Writes {
		event.Writes = append(event.Writes, &pb.Write{Kind: writeKinds[w.Kind], Key: []byte(w.Key), Attr: []byte(w.Attr), Value: w.Value, Delta: w.Delta})
	}
	return event
}
