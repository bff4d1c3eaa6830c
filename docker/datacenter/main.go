// Command datacenter does the chores of the compose cluster, whose image has no shell.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/signal"
	"strings"
	"syscall"

	"github.com/paxoscp/paxoscp/internal/printable"
)

const usage = "usage: datacenter setup | link SITE SITE SETTING=VALUE... | link reset | token SITE | ready URL | idle"

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, files{os.Getenv("PAXOSCP_CONFIG"), os.Getenv("SITES")}, os.Args[1:])
	stop()
	if err != nil {
		fmt.Fprintln(os.Stderr, printable.Line(err.Error()))
		os.Exit(1)
	}
}

func run(ctx context.Context, f files, args []string) error {
	switch {
	case len(args) == 1 && args[0] == "setup":
		return f.setup()
	case len(args) == 2 && args[0] == "link" && args[1] == "reset":
		return f.resetLinks()
	case len(args) > 3 && args[0] == "link":
		return f.changeLink(args[1], args[2], args[3:])
	case len(args) == 2 && args[0] == "token":
		return f.renewToken(ctx, args[1], os.Stdin, os.Stdout)
	case len(args) == 2 && args[0] == "ready":
		return ready(ctx, args[1])
	case len(args) == 1 && args[0] == "idle":
		<-ctx.Done()
		return nil
	}
	return errors.New(usage)
}

// ready is the health check. Docker keeps what it prints, so it passes on the service's reason.
func ready(ctx context.Context, url string) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode == http.StatusOK {
		return nil
	}
	reason, _ := io.ReadAll(io.LimitReader(response.Body, 1024))
	return fmt.Errorf("%s: %s", response.Status, strings.TrimSpace(string(reason)))
}
