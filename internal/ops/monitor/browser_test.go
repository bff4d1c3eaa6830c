package monitor

import (
	"bytes"
	"context"
	"html"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

// findBrowser returns PAXOSCP_TEST_BROWSER, or a Chromium on the PATH.
func findBrowser(t *testing.T) string {
	for _, name := range []string{os.Getenv("PAXOSCP_TEST_BROWSER"), "chromium", "chromium-browser", "google-chrome"} {
		if path, err := exec.LookPath(name); err == nil {
			return path
		}
	}
	const missing = "no browser: install chromium, or set PAXOSCP_TEST_BROWSER"
	if os.Getenv("CI") == "true" {
		t.Fatal(missing)
	}
	t.Skip(missing)
	return ""
}

// browse returns a page's DOM after some of its polls, and the browser's log.
func browse(t *testing.T, browser, address string) (dom, log string) {
	// Not t.TempDir, which fails if a child of the browser is still writing.
	profile, err := os.MkdirTemp("", "paxoscp-browser")
	if err != nil {
		t.Fatal(err)
	}
	defer os.RemoveAll(profile)
	args := []string{
		"--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
		"--disable-component-update", "--disable-sync", "--user-data-dir=" + profile,
		"--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
		"--enable-logging=stderr", "--virtual-time-budget=3500", "--dump-dom",
	}
	if os.Geteuid() == 0 {
		args = append(args, "--no-sandbox") // it does not start as root otherwise
	}
	ctx, cancel := context.WithTimeout(t.Context(), 2*time.Minute)
	defer cancel()
	var stderr bytes.Buffer
	command := exec.CommandContext(ctx, browser, append(args, address)...)
	command.Stderr, command.WaitDelay = &stderr, 5*time.Second
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s", browser, err, &stderr)
	}
	return string(out), stderr.String()
}

func TestThePageInABrowser(t *testing.T) {
	browser := findBrowser(t)
	w := watch(t, false)
	const (
		loaded = `<img/src=x/onerror=alert(1)></table>&amp;`
		polled = `<script>alert(2)</script><img/src=y>`
		filter = `"><img src=z>`
	)
	w.check(w.put(loaded))
	w.check(w.put("\u202e\x1b[2J\xff"))
	w.await("", 200, "onerror", "u202e")
	first := httptest.NewRecorder()
	w.server.Handler.ServeHTTP(first, httptest.NewRequest("GET", w.URL(), nil))

	// The page as it was then has neither the last group nor any abort.
	w.check(w.put(polled))
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan error)
	go func() {
		var err error
		for ctx.Err() == nil && err == nil {
			err = w.abort("bank")
		}
		stopped <- err
	}()
	defer func() {
		if stop(); <-stopped != nil {
			t.Error("the load failed")
		}
	}()
	w.await("", 200, `alert\(2\)`, `id="aborts" class="aborts">(0\.[1-9]|[1-9])`)

	// The browser loads that old page, gets the present one by polling, and then
	// loses the service.
	target, err := url.Parse(w.URL())
	w.check(err)
	var requests atomic.Int32
	front := httptest.NewServer(http.HandlerFunc(func(out http.ResponseWriter, r *http.Request) {
		switch n := requests.Add(1); {
		case r.URL.Path != "/":
			t.Errorf("the page asked for %s", r.URL)
		case n == 1:
			out.Header().Set("Content-Security-Policy", first.Header().Get("Content-Security-Policy"))
			_, _ = first.Body.WriteTo(out)
		case n == 2:
			httputil.NewSingleHostReverseProxy(target).ServeHTTP(out, r)
		default:
			out.WriteHeader(http.StatusBadGateway)
		}
	}))
	defer front.Close()
	dom, log := browse(t, browser, front.URL)

	var names []string
	for _, match := range regexp.MustCompile(`<bdi>([^<]*)</bdi></th>\s*<td>a</td>`).FindAllStringSubmatch(dom, -1) {
		names = append(names, html.UnescapeString(match[1]))
	}
	if want := []string{`"` + loaded + `"`, `"` + polled + `"`, "bank", `"\u202e\x1b[2J\xff"`}; strings.Join(names, "\n") != strings.Join(want, "\n") {
		t.Errorf("the groups that a leads read as %q, want %q", names, want)
	}
	if strings.Contains(dom, "<img") || strings.Count(dom, "<script") != 1 {
		t.Error("a group's name became markup")
	}
	for _, pattern := range []string{
		`id="commits" class="commits">(0\.[1-9]|[1-9])`, `id="aborts" class="aborts">(0\.[1-9]|[1-9])`,
		`class="trip">b [0-9.]+ ms`, `<p id="offline" role="alert">`,
	} {
		if !regexp.MustCompile(pattern).MatchString(dom) {
			t.Errorf("the page lacks %s", pattern)
		}
	}
	if policy := first.Header().Get("Content-Security-Policy"); !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	if strings.Contains(log, "Content Security Policy") || strings.Contains(log, "Uncaught") {
		t.Errorf("the browser complains:\n%s", log)
	}
	if page := w.await("?group="+url.QueryEscape(filter), 200, "No group"); strings.Contains(page, "<img") {
		t.Error("the filter became markup")
	}
	if t.Failed() {
		t.Log(dom)
	}
}
