package main

import (
	"bufio"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
)

// A cluster is etcd and kube-apiserver. With no other component, all that happens in it is a controller's doing.
type cluster struct {
	dir, token string
	authority  *authority
	client     *http.Client
	processes  []*process
}

// An object is where to send it, and its JSON.
type object struct{ collection, name, json string }

const apiServer = "https://127.0.0.1:6443"

func onCluster(part func(*cluster) error) func(dir string) error {
	return func(dir string) error {
		c := &cluster{dir: dir, token: rand.Text(), authority: newAuthority()}
		defer func() {
			for _, process := range c.processes {
				process.stop()
			}
		}()
		if err := c.start(); err != nil {
			return err
		}
		return part(c)
	}
}

func (c *cluster) start() error {
	c.client = &http.Client{Timeout: patience, Transport: &http.Transport{TLSClientConfig: c.authority.trust(), MaxIdleConnsPerHost: 16}}
	cert, key := c.authority.issue("127.0.0.1")
	files := map[string]string{"ca.pem": string(c.authority.pem), "cert.pem": string(cert), "key.pem": string(key), "audit.yaml": auditPolicy}
	files["traefik.yaml"] = fmt.Sprintf(traefikFile, c.path("cert.pem"), c.path("key.pem"))
	for _, user := range []string{"bench", "lintel", "traefik"} {
		files["tokens.csv"] += fmt.Sprintf("%s-%s,%[1]s,%[1]s,system:masters\n", user, c.token)
		files[user+".kubeconfig"] = fmt.Sprintf(kubeconfig, apiServer, c.path("ca.pem"), user+"-"+c.token)
	}
	for name, content := range files {
		if err := os.WriteFile(c.path(name), []byte(content), 0o600); err != nil {
			return err
		}
	}
	for _, command := range [][]string{
		{"etcd", "--data-dir", c.path("etcd"), "--unsafe-no-fsync", "--log-level", "warn"},
		{"kube-apiserver", "--etcd-servers", "http://127.0.0.1:2379", "--bind-address", "127.0.0.1",
			"--advertise-address", backendIP, "--service-cluster-ip-range", "10.96.0.0/16",
			"--tls-cert-file", c.path("cert.pem"), "--tls-private-key-file", c.path("key.pem"),
			"--token-auth-file", c.path("tokens.csv"), "--authorization-mode", "RBAC",
			"--audit-policy-file", c.path("audit.yaml"), "--audit-log-path", c.path("audit"), "--audit-log-maxsize", "0",
			"--service-account-issuer", apiServer, "--service-account-key-file", c.path("cert.pem"),
			"--service-account-signing-key-file", c.path("key.pem")},
	} {
		// Collecting garbage less often leaves more of the two cores to what is measured.
		process, err := start(c.dir, command[0], []string{"GOGC=400"}, command[0], command[1:]...)
		if err != nil {
			return err
		}
		c.processes = append(c.processes, process)
	}
	if err := until(func() error { return c.send("GET", "/readyz", "") }); err != nil {
		return err
	}
	if err := c.kubectl("create", "--validate=false", "-f", "charts/lintel/crds", "-f", *gatewayCRDs); err != nil {
		return err
	}
	if err := until(func() error { return c.kubectl("wait", "--for", "condition=Established", "--all", "crd") }); err != nil {
		return err
	}
	return c.create(installation()...)
}

func (c *cluster) kubectl(args ...string) error {
	args = append(args, "--kubeconfig", c.path("bench.kubeconfig"), "--cache-dir", c.path("cache"))
	if output, err := exec.Command("kubectl", args...).CombinedOutput(); err != nil {
		return fmt.Errorf("kubectl: %w: %s", err, output)
	}
	return nil
}

func (c *cluster) path(name string) string {
	return filepath.Join(c.dir, name)
}

func (c *cluster) create(objects ...object) error {
	for _, object := range objects {
		if err := c.send("POST", object.collection, object.json); err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) delete(object object) error {
	return c.send("DELETE", object.collection+"/"+object.name, "")
}

func (c *cluster) send(method, path, body string) error {
	request, err := http.NewRequest(method, apiServer+path, strings.NewReader(body))
	if err != nil {
		return err
	}
	request.Header.Set("Authorization", "Bearer bench-"+c.token)
	request.Header.Set("Content-Type", "application/json")
	request.Header.Set("Accept-Encoding", "identity")
	response, err := c.client.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	answer, err := io.ReadAll(response.Body)
	if response.StatusCode >= 300 {
		return fmt.Errorf("%s %s: %s: %s", method, path, response.Status, answer)
	}
	return err
}

// writesDuring counts the controllers' writes by resource, as the API server's audit log has them.
func (c *cluster) writesDuring(work func()) (map[string]int, error) {
	file, err := os.Open(c.path("audit"))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	if _, err := file.Seek(0, io.SeekEnd); err != nil {
		return nil, err
	}
	work()
	writes, lines := map[string]int{}, bufio.NewScanner(file)
	for lines.Scan() {
		var event struct{ ObjectRef struct{ Resource string } }
		err = errors.Join(err, json.Unmarshal(lines.Bytes(), &event))
		writes[event.ObjectRef.Resource]++
	}
	return writes, errors.Join(err, lines.Err())
}

const auditPolicy = `
apiVersion: audit.k8s.io/v1
kind: Policy
omitStages: [RequestReceived]
rules: [{level: Metadata, users: [lintel, traefik], verbs: [create, update, patch, delete, deletecollection]}]
`

const kubeconfig = `
apiVersion: v1
kind: Config
current-context: it
contexts: [{name: it, context: {cluster: it, user: it}}]
clusters: [{name: it, cluster: {server: %q, certificate-authority: %q}}]
users: [{name: it, user: {token: %q}}]
`
