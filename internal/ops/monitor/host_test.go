package monitor

import (
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/paxoscp/paxoscp/internal/cluster"
)

func TestAListenerBeyondLoopbackAnswersOnlyToItsOwnNames(t *testing.T) {
	m := &Monitor{address: &net.TCPAddr{IP: net.IPv4zero}, names: []string{"Monitor.example"}}
	m.survey.init(cluster.New([]cluster.Site{{Name: "a", Addresses: []string{"service-a:7400"}}}))
	for host, want := range map[string]int{
		"10.0.1.5:7480": 200, "[fd00::5]:7480": 200, "localhost": 200, "service-a:7480": 200, "monitor.example.:443": 200,
		"rebound.example:7480": 421, "service-a.rebound.example": 421, "localhost.rebound.example": 421,
	} {
		for _, path := range []string{"/", "/healthz"} {
			req, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
			req.Host = host
			m.guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})).ServeHTTP(reply, req)
			if reply.Code != want {
				t.Errorf("%s%s gave %d, want %d", host, path, reply.Code, want)
			}
		}
	}
}
