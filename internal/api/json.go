package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"mime"
	"net/http"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/gate"
	"github.com/paxoscp/paxoscp/internal/api/pb"
	"github.com/paxoscp/paxoscp/internal/printable"
	"github.com/paxoscp/paxoscp/internal/textfile"
	"github.com/paxoscp/paxoscp/internal/web"
	"github.com/paxoscp/paxoscp/txclient"
)

// transferLimit is how long a request's body, or a reply, may take.
const transferLimit = time.Minute

// ServeHTTP serves JSON, and gRPC for the clients that speak HTTP/1.1 too.
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	media, _, _ := mime.ParseMediaType(r.Header.Get("Content-Type"))
	if r.ProtoMajor == 2 && strings.HasPrefix(media, "application/grpc") {
		s.grpcOverHTTP.ServeHTTP(w, r)
		return
	}
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("Cache-Control", "no-store")
	m := jsonMessages{w, r}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(transferLimit)) // both protocols support it
	route, found := s.routes[r.URL.Path]
	switch {
	// These two keep a web page from using a listener that needs no token.
	case r.TLS == nil && !web.IsLocalName(r.Host):
		m.refuse(http.StatusMisdirectedRequest, "this listener is on loopback: ask for it as localhost or by its address")
	case found && r.Method == http.MethodPost && media != "application/json":
		m.refuse(http.StatusUnsupportedMediaType, `send the header "Content-Type: application/json"`)
	case !found:
		m.refuse(http.StatusNotFound, "there is no method "+printable.Brief(r.URL.Path)+": use /"+transactionsService+"/METHOD")
	case r.Method != http.MethodPost:
		w.Header().Set("Allow", http.MethodPost)
		m.refuse(http.StatusMethodNotAllowed, "use POST")
	case route.streams:
		m.refuse(http.StatusUnsupportedMediaType, route.method+" is a stream, and needs gRPC")
	default:
		if f := s.serveJSON(route, m); f != nil {
			m.fail(f.Status().HTTP, f)
		}
	}
}

func (s *Server) serveJSON(r route, m jsonMessages) *fault.Error {
	c, err := s.gate.Admit(m.request.Context(), m.request.Header.Values("Authorization"))
	if err != nil {
		return fault.Of(err)
	}
	if err := <-start(c, func(c *gate.Call) error { return r.serve(c, m) }); err != nil {
		return c.Explain(err)
	}
	return nil
}

// jsonMessages is one request and its reply, in protobuf's JSON mapping.
type jsonMessages struct {
	writer  http.ResponseWriter
	request *http.Request
}

func (m jsonMessages) receive(req proto.Message) error {
	body, err := io.ReadAll(http.MaxBytesReader(m.writer, m.request.Body, maxRequest))
	if _, large := errors.AsType[*http.MaxBytesError](err); large {
		return fault.New(pb.Reason_TOO_LARGE, "the request has over %d MiB", maxRequest>>20)
	}
	if err != nil {
		return fault.Invalid("reading the request: %v", err)
	}
	if len(bytes.TrimSpace(body)) == 0 {
		return nil
	}
	text, err := textfile.Decode(body)
	if err == nil {
		err = protojson.Unmarshal([]byte(text), req)
	}
	if err != nil {
		return fault.Invalid("the body is no %s in JSON, where bytes are base64: %v", req.ProtoReflect().Descriptor().Name(), err)
	}
	return nil
}

func (m jsonMessages) send(reply proto.Message) error {
	body, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(reply)
	if err != nil {
		return err
	}
	// The library varies its spacing on purpose.
	var line bytes.Buffer
	if err := json.Compact(&line, body); err != nil {
		return err
	}
	m.write(http.StatusOK, line.Bytes())
	return nil
}

// failure is the body of a call that failed.
type failure struct {
	Code    string      `json:"code"`
	Reason  string      `json:"reason"`
	Message string      `json:"message"`
	ID      txclient.ID `json:"id,omitempty"`
}

func (m jsonMessages) refuse(status int, message string) {
	m.fail(status, &fault.Error{Reason: pb.Reason_INVALID, Message: message})
}

func (m jsonMessages) fail(status int, f *fault.Error) {
	if f.Reason == pb.Reason_NO_USER {
		m.writer.Header().Set("WWW-Authenticate", "Bearer")
	}
	body, _ := json.Marshal(failure{f.Status().Name, f.Reason.String(), f.Brief(), f.ID}) // strings cannot fail
	m.write(status, body)
}

// write drops its errors, since a client that has gone can be told nothing.
func (m jsonMessages) write(status int, body []byte) {
	_ = http.NewResponseController(m.writer).SetWriteDeadline(time.Now().Add(transferLimit))
	m.writer.WriteHeader(status)
	_, _ = m.writer.Write(append(body, '\n'))
}
