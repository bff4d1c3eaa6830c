package docker

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/compose-spec/compose-go/v2/cli"
	"github.com/compose-spec/compose-go/v2/types"
)

var variants = map[string]struct {
	files, sites []string
	hbase        bool
}{
	"three": {[]string{"compose.yaml"}, []string{"v", "o", "c"}, true},
	"five":  {[]string{"compose.yaml", "five.yaml"}, []string{"v", "o", "c", "v2", "v3"}, true},
	"light": {[]string{"light.yaml"}, []string{"v", "o", "c"}, false},
}

// load reads the files as current versions of Compose do.
func load(t *testing.T, files []string, env ...string) *types.Project {
	t.Helper()
	options, err := cli.NewProjectOptions(files, cli.WithEnv(env), cli.WithEnvFiles(), cli.WithDotEnv)
	if err != nil {
		t.Fatal(err)
	}
	project, err := options.LoadProject(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	return project
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func keys[V any](m map[string]V) string { return strings.Join(slices.Sorted(maps.Keys(m)), " ") }

func volumeAt(s types.ServiceConfig, target string) (found types.ServiceVolumeConfig) {
	for _, v := range s.Volumes {
		if v.Target == target {
			found = v
		}
	}
	return found
}

func ports(s types.ServiceConfig) string {
	all := map[string]bool{}
	for _, port := range s.Ports {
		all[fmt.Sprintf("%s:%d/%s", port.Published, port.Target, port.Protocol)] = true
	}
	return keys(all)
}

func TestEveryDatacenterIsWiredAlike(t *testing.T) {
	for name, variant := range variants {
		t.Run(name, func(t *testing.T) {
			project := load(t, variant.files, "PAXOSCP_PORTS=955")
			expect(t, "project", project.Name, "paxoscp")
			var published []string
			containers := 1
			for i, site := range variant.sites {
				service, client := project.Services["service-"+site], project.Services["client-"+site]
				containers += 2
				expect(t, site+" is private", project.Networks[site].Internal, true)
				for _, s := range []types.ServiceConfig{service, client} {
					expect(t, s.Name+" site", *s.Environment["PAXOSCP_SITE"], site)
					expect(t, s.Name+" networks", keys(s.Networks), site+" wan")
					expect(t, s.Name+" only reads the key", volumeAt(s, "/etc/paxoscp").ReadOnly, true)
				}
				expect(t, service.Name+" waits for setup", service.DependsOn["setup"].Condition, types.ServiceConditionCompletedSuccessfully)
				expect(t, client.Name+" waits", client.DependsOn[service.Name].Condition, types.ServiceConditionHealthy)
				expect(t, service.Name+" has a health check", service.HealthCheck != nil, true)
				expect(t, service.Name+" uses HBase", slices.Contains(service.Command, "--store=hbase://hbase:2181/paxoscp"), variant.hbase)
				for _, flag := range []string{"--api=0.0.0.0:7500", "--api-cert=/etc/paxoscp/api.key", "--api-key=/etc/paxoscp/api.key"} {
					expect(t, service.Name+" has "+flag, slices.Contains(service.Command, flag), true)
				}
				port := fmt.Sprintf("955%d", i+1)
				expect(t, service.Name+" ports", ports(service), fmt.Sprintf("1%s:7500/tcp %[1]s:7400/tcp %[1]s:7400/udp", port))
				published = append(published, site+"="+port)
				if !variant.hbase {
					expect(t, service.Name+" volume", volumeAt(service, "/data").Source, "store-"+site)
					continue
				}
				hbase := project.Services["hbase-"+site]
				containers++
				expect(t, hbase.Name+" networks", keys(hbase.Networks), site)
				expect(t, hbase.Name+" alias", strings.Join(hbase.Networks[site].Aliases, " "), "hbase")
				expect(t, hbase.Name+" volume", volumeAt(hbase, "/data").Source, hbase.Name)
				expect(t, service.Name+" waits for HBase", service.DependsOn[hbase.Name].Condition, types.ServiceConditionHealthy)
			}
			expect(t, "containers", len(project.Services), containers)
			expect(t, "the ports in the host's file", *project.Services["setup"].Environment["SITES"], strings.Join(published, " "))
		})
	}
}

func TestContainersAreConfined(t *testing.T) {
	for name, variant := range variants {
		for _, s := range load(t, variant.files).Services {
			what := name + ": " + s.Name
			expect(t, what+" is privileged", s.Privileged || len(s.CapAdd) > 0, false)
			expect(t, what+" drops", strings.Join(s.CapDrop, " "), "ALL")
			expect(t, what+" is read-only", s.ReadOnly, true)
			expect(t, what+" is never pulled", s.Image == "" || s.PullPolicy == types.PullPolicyNever, true)
			for _, port := range s.Ports {
				expect(t, what+" publishes on", port.HostIP, "127.0.0.1")
			}
			for _, volume := range s.Volumes {
				expect(t, what+" mounts", volume.Type, types.VolumeTypeVolume)
			}
		}
	}
}

func TestBaseImagesDefaultToTheDockerfiles(t *testing.T) {
	checked := map[string]bool{}
	for _, s := range load(t, variants["three"].files).Services {
		if s.Build == nil {
			continue
		}
		text, err := os.ReadFile(filepath.Join(s.Build.Context, s.Build.Dockerfile))
		if err != nil {
			t.Fatal(err)
		}
		for arg, image := range s.Build.Args {
			checked[arg] = true
			expect(t, s.Build.Dockerfile+" has "+arg+"="+*image, slices.Contains(strings.Fields(string(text)), arg+"="+*image), true)
		}
	}
	expect(t, "arguments", keys(checked), "GO_IMAGE JRE_IMAGE MAVEN_IMAGE")
}
