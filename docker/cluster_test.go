//go:build docker

package docker

import (
	"context"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/paxoscp/paxoscp/txclient"
)

var paperLinks = map[[2]string]float64{{"v", "o"}: 90, {"v", "c"}: 90, {"o", "c"}: 20}

func TestHBaseDatacentersOutliveFaults(t *testing.T) {
	r := up(t, "three")
	r.measures(paperLinks)
	r.api().carries("v", "o", "on HBase")
	r.cluster("at", "v", "ycsb", "load", "-P", economy, "-p", "batch.size=100")
	for _, site := range r.sites {
		r.startWorker(site)
	}
	r.keepCommitting(r.sites...)

	r.step("cut off o")
	r.cluster("cut", "o")
	r.sees("v", "c v")
	r.sees("o", "o")
	r.keepCommitting("v", "c")
	r.cluster("heal", "o")
	r.keepCommitting(r.sites...)

	r.step("kill v, which loaded the group and so began as its leader")
	old := r.wanAddress("service-v")
	r.docker("rm", "--force", r.container("service-v"), r.container("hbase-v"))
	r.sees("o", "c o")
	r.keepCommitting(r.sites...)

	r.step("recreate v")
	// Docker hands out the lowest free address, so this takes the old one.
	r.docker("run", "--detach", "--name", project+"-squatter", "--network", r.project+"_wan", "paxoscp", "datacenter", "idle")
	r.cluster("start", "v")
	if r.wanAddress("service-v") == old {
		t.Fatalf("v is back at its old address %s", old)
	}
	r.step("cut off c, so that commits need the new v")
	r.cluster("cut", "c")
	r.keepCommitting("v", "o")
	r.cluster("heal", "c")
	r.keepCommitting("c")

	r.step("audit")
	r.verify(r.auditWorkers() + 1) // and the load
}

// auditWorkers ends the workers, checks the money that each then counts, and returns their commits.
func (r rig) auditWorkers() (commits int) {
	for _, site := range r.sites {
		r.docker("kill", "--signal=INT", worker(site))
	}
	for _, site := range r.sites {
		r.docker("wait", worker(site))
		result := decode[struct {
			Commits, Aborts, Unknown, Errors int
			Failure                          string
			Economy                          struct{ Counted int }
		}](r, r.docker("logs", worker(site)))
		r.Logf("%s: %+v", site, result)
		expect(r.T, "money counted at "+site, result.Economy.Counted, 1000000)
		commits += result.Commits
	}
	return commits
}

// verify runs that command, and again only while a site is too slow to be checked, as an HBase
// that has just started can be on a busy machine.
func (r rig) verify(leastTransactions int) {
	var lines []string
	r.eventually(func() error {
		out, err := try("../scripts/cluster", "at", "c", "verify", "--json")
		if err != nil && strings.Contains(err.Error(), "verification is incomplete") {
			return err
		}
		lines = strings.Split(r.must(out, err), "\n")
		return nil
	})
	sum := decode[struct {
		OK           bool
		Transactions int
		Sites        []string
	}](r, lines[len(lines)-1])
	if r.Logf("verify: %+v", sum); !sum.OK || len(sum.Sites) != len(r.sites) || sum.Transactions < leastTransactions {
		r.Errorf("want a pass at every site, with at least %d transactions", leastTransactions)
	}
}

// readFromHost reads as a Go program on this machine would.
func (r rig) readFromHost(site, group, key, attr string) string {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	client, err := txclient.Open(ctx, r.hostFile, txclient.WithSite(site))
	if err != nil {
		r.Fatal(err)
	}
	defer client.Close()
	var value []byte
	err = client.View(ctx, group, func(tx *txclient.Tx) (err error) {
		value, err = tx.Get(key, attr)
		return err
	})
	return r.must(string(value), err)
}

func TestLightClusterAndItsScript(t *testing.T) {
	r := up(t, "light")
	expect(t, "user", r.docker("inspect", "--format", "{{.Config.User}}", r.container("service-v")), "65532:65532")

	r.step("the API")
	api := r.api()
	api.carries("o", "c", "first")

	r.step("tour")
	if tour := r.cluster("tour"); !strings.Contains(tour, "identical at") {
		t.Errorf("the tour does not end with a passed verify:\n%s", tour)
	}

	r.step("change a link")
	r.cluster("link", "o", "c", "rtt=40ms")
	r.measures(map[[2]string]float64{{"v", "o"}: 90, {"o", "c"}: 40})
	r.cluster("link", "reset")
	r.measures(paperLinks)

	r.step("figure 8")
	out := filepath.Join(t.TempDir(), "figure 8")
	report, err := os.ReadFile(r.cluster("figure8", out, "5"))
	expect(t, "the report has the figure", strings.Contains(r.must(string(report), err), "Figure 8"), true)

	r.step("down and up")
	r.cluster("down")
	r.printed = r.start("light")
	expect(t, "the tour's last write", r.readFromHost("o", "tour", "bob", "balance"), "30")
	api.carries("c", "v", "with the first start's certificate and token")
	expect(t, "the token is kept", r.api().token == api.token, true)

	r.step("lose the token")
	r.must("", os.Remove(r.besideHostFile("api.token")))
	r.cluster("files")
	r.api().carries("v", "c", "with a new token")
	for _, secret := range []string{"cluster.key", "api.token"} {
		file, err := os.Stat(r.besideHostFile(secret))
		r.must("", err)
		expect(t, "the mode of "+secret, file.Mode(), 0o600)
	}
}
