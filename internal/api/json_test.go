package api

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/internal/api/fault"
	"github.com/paxoscp/paxoscp/internal/api/pb"
)

// post wants a status, and a reply that has some text. edit may be nil.
func (c *caller) post(method, body string, edit func(*http.Request), status int, text string) {
	c.T.Helper()
	req, err := http.NewRequest(http.MethodPost, "http://localhost/paxoscp.v1.Transactions/"+method, strings.NewReader(body))
	c.Must(err)
	req.Header.Set("Content-Type", "application/json; charset=utf-8")
	if edit != nil {
		edit(req)
	}
	transport := &http.Transport{DisableKeepAlives: true, DialContext: func(ctx context.Context, _, _ string) (net.Conn, error) { return c.dial(ctx) }}
	response, err := transport.RoundTrip(req)
	c.Must(err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	c.Must(err)
	if response.StatusCode != status || !strings.Contains(string(reply), text) || response.Header.Get("Content-Type") != "application/json" {
		c.T.Errorf("%s %.80q: got %d %s; want %d with %s", method, body, response.StatusCode, reply, status, text)
	}
}

func header(name, value string) func(*http.Request) {
	return func(r *http.Request) { r.Header.Set(name, value) }
}

func TestJSON(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		const get = `{"group":"g","key":"aw=="}`
		a.post("Get", get, nil, 200, `{"cells":[]}`+"\n")
		a.post("Put", `{"group":"g","key":"aw==","cells":[{"attr":"/w==","value":""}]}`, nil, 200, `{"position":"1","id":"0-`)
		a.post("Get", "\ufeff"+get+"\r\n", nil, 200, `{"cells":[{"attr":"/w==","value":""}]}`)
		a.post("Groups", "", nil, 200, `{"groups":["g"]}`)
		a.post("Add", `{"group":"g","key":"aw==","attr":"/w==","delta":1}`, nil, 400, `{"code":"failed_precondition","reason":"REFUSED","message":"`)
		id := a.newID("g")
		a.post("Outcome", fmt.Sprintf(`{"group":"g","id":%q}`, id), nil, 200, `{"committed":false}`)
		a.post("Add", fmt.Sprintf(`{"group":"g","id":%q}`, id), nil, 409, `"code":"aborted"`)

		a.post("Get", `{"group":"g","key":"not base64!"}`, nil, 400, "base64")
		a.post("Delete", `{"group":"g","key":"aw==","atrs":["YQ=="]}`, nil, 400, "atrs")
		a.post("Get", "{\"\x1b[2J<b>\"}", nil, 400, "INVALID")
		a.post("Put", strings.Repeat(" ", maxRequest+1), nil, 400, "over 8 MiB")
		a.post("Nothing", get, nil, 404, "no method")
		a.post("Watch", get, nil, 415, "needs gRPC")
		a.post("Get", get, func(r *http.Request) { r.Method = http.MethodGet }, 405, "POST")
		a.post("Drop", `{"group":"g"}`, header("Content-Type", "text/plain"), 415, "application/json")
		a.post("Drop", `{"group":"g"}`, func(r *http.Request) { r.Host = "rebound.example" }, 421, "localhost")

		token := string(r.user("u", []string{"g"}, nil))
		a.post("Get", get, nil, 401, `"code":"unauthenticated"`)
		a.post("Get", get, header("Authorization", token), 401, "Bearer TOKEN")
		a.post("Get", get, header("Authorization", "bearer "+token), 200, "/w==")
		a.post("Drop", `{"group":"g"}`, header("Authorization", "Bearer "+token), 403, `user \"u\" may not write group \"g\"`)
	})
}

func TestJSONGivesTheIDOfAnUnknownOutcome(t *testing.T) {
	play(t, func(r *rig) {
		a := r.api("a")
		a.put("g", "k", "v=1")
		r.cutOff("a")
		a.post("Add", `{"group":"g"}`, nil, 500, `","id":"1-`)
		a.post("Add", `{"group":"g"}`, nil, 503, `"reason":"UNAVAILABLE"`)
	})
}

func TestEveryReasonHasAStatus(t *testing.T) {
	for number, name := range pb.Reason_name {
		if status := (&fault.Error{Reason: pb.Reason(number)}).Status(); status.Code == 0 || status.HTTP < 400 || status.Name == "" {
			t.Errorf("%s has the status %+v", name, status)
		}
	}
}
