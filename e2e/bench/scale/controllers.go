package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"time"
)

// A controller serves on ports 80 and 443 of a loopback address of its own.
type controller struct {
	name, ip string
	user     string
	command  []string
	client   *http.Client
	*process
}

func newLintel(flags ...string) *controller {
	command := []string{*lintel, "run", "--http=127.0.0.2:80", "--https=127.0.0.2:443", "--metrics=127.0.0.2:9090", "--admin=127.0.0.2:9091"}
	return &controller{name: "Lintel", ip: "127.0.0.2", user: "lintel", command: append(command, flags...)}
}

func lintelInCluster() *controller {
	return newLintel("--namespace=lintel", "--service=lintel", "--pod-name=lintel")
}

// As shipped, Traefik applies at most one change in two seconds, and at each makes an RSA key for its default
// certificate. This one does neither.
func tunedTraefik(c *cluster, kind kind) *controller {
	flags := []string{"--providers.providersthrottleduration=0", "--providers.file.filename=" + c.path("traefik.yaml")}
	return newTraefik("Traefik, tuned", "127.0.0.3", append(flags, kind.provider...))
}

const traefikFile = "tls: {stores: {default: {defaultCertificate: {certFile: %q, keyFile: %q}}}}"

func shippedTraefik(kind kind) *controller {
	return newTraefik("Traefik, as shipped", "127.0.0.4", kind.provider)
}

func newTraefik(name, ip string, flags []string) *controller {
	command := []string{"traefik", "--global.checknewversion=false", "--global.sendanonymoususage=false", "--entrypoints.web.address=" + ip + ":80"}
	return &controller{name: name, ip: ip, user: "traefik", command: append(command, flags...)}
}

// start returns how long it took to serve the last target, once it has checked that all are served.
func (c *controller) start(dir string, targets []target) (took time.Duration, err error) {
	c.client = &http.Client{Timeout: patience, Transport: &http.Transport{MaxIdleConnsPerHost: 16}}
	env := []string{fmt.Sprintf("KUBECONFIG=%s/%s.kubeconfig", dir, c.user)}
	if c.process, err = start(dir, c.name, env, c.command[0], c.command[1:]...); err != nil {
		return 0, err
	}
	if err := until(func() error { return c.get(targets[len(targets)-1]) }); err != nil {
		return 0, err
	}
	took = time.Since(c.started)
	return took, each(0, len(targets), func(index int) error { return c.get(targets[index]) })
}

func (c *controller) stop() {
	if c.process != nil && c.process.command.Process != nil {
		c.process.stop()
	}
}

var errNoRoute = errors.New("404")

// get succeeds only if the backend answered.
func (c *controller) get(to target) error {
	request, err := http.NewRequest("GET", "http://"+c.ip+to.path, nil)
	if err != nil {
		return err
	}
	request.Host = to.host
	if err := answered(c.client.Do(request)); err != nil {
		return fmt.Errorf("%s: %s%s: %w", c.name, to.host, to.path, err)
	}
	return nil
}

func answered(response *http.Response, err error) error {
	if err != nil {
		return err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	switch {
	case response.StatusCode == http.StatusNotFound:
		return errNoRoute
	case response.StatusCode != http.StatusOK || string(body) != "ok":
		return cmp.Or(err, errors.New(response.Status))
	}
	return err
}

func targets(count int) []target {
	all := make([]target, count)
	for number := range all {
		all[number] = targetOf(number)
	}
	return all
}
