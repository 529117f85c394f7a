package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"net/http"
	"strings"
	"time"
)

// measureCertificates gives each host a Secret with a key of its own, and then asks each host for its certificate.
func measureCertificates(c *cluster) error {
	const perIngress = 10
	count := *certificates / perIngress * perIngress
	hostOf := func(number int) string { return fmt.Sprintf("tls-%d.test", number) }
	if err := each(0, namespaces, func(number int) error { return c.create(backend(number)...) }); err != nil {
		return err
	}
	err := each(0, count/perIngress, func(group int) error {
		var objects []object
		var tls, rules []string
		for number := group * perIngress; number < (group+1)*perIngress; number++ {
			host := hostOf(number)
			cert, key := c.authority.issue(host)
			objects = append(objects, secret(namespaceOf(group), host, "kubernetes.io/tls", map[string][]byte{"tls.crt": cert, "tls.key": key}))
			tls = append(tls, fmt.Sprintf(`{"hosts": [%q], "secretName": %[1]q}`, host))
			rules = append(rules, rule(target{host, "/"}, nameOf(group%namespaces)))
		}
		spec := fmt.Sprintf(`"spec": {"ingressClassName": "lintel", "tls": [%s], "rules": [%s]}`, strings.Join(tls, ", "), strings.Join(rules, ", "))
		return c.create(append(objects, newObject("networking.k8s.io/v1", "Ingress", namespaceOf(group), hostOf(group), "", spec))...)
	})
	// Lintel serves nothing until it has every Secret, so one plain route tells when that is.
	if err := cmp.Or(err, c.create(ingresses.route(0))); err != nil {
		return err
	}

	it := lintelInCluster()
	defer it.stop()
	took, err := it.start(c.dir, targets(1))
	if err != nil {
		return err
	}
	dial := func(context.Context, string, string) (net.Conn, error) { return net.Dial("tcp", it.ip+":443") }
	client := http.Client{Timeout: patience, Transport: &http.Transport{DialContext: dial, TLSClientConfig: c.authority.trust(), DisableKeepAlives: true}}
	if err := each(0, count, func(number int) error { return answered(client.Get("https://" + hostOf(number))) }); err != nil {
		return err
	}
	if err := c.settle(it); err != nil {
		return err
	}
	table{
		{"Certificates in Secrets", "Start to serving", "Verified, and answered 200", "Resident", "Peak"},
		{fmt.Sprint(count), seconds(took), "all", mebibytes(it.resident()), mebibytes(it.peak())},
	}.print()
	return nil
}

// measureSecrets adds Secrets that nothing refers to while the controllers watch, and then starts them again.
func measureSecrets(c *cluster) error {
	if err := c.addRoutes(ingresses, 0, fewRoutes); err != nil {
		return err
	}
	all := []*controller{lintelInCluster()}
	if *withTraefik {
		all = append(all, tunedTraefik(c, ingresses))
	}
	results := table{{fmt.Sprint(*secretsMiB, " MiB of unrelated Secrets"), "Before", "After they are added", "Peak", "After a restart", "Peak"}}
	for _, it := range all {
		defer it.stop()
		if err := restart(c, it); err != nil {
			return err
		}
		results.add(it.name, mebibytes(it.resident()))
	}
	content := map[string][]byte{"data": make([]byte, 1<<20)}
	_, _ = rand.Read(content["data"])
	if err := each(0, *secretsMiB, func(number int) error {
		return c.create(secret(namespaceOf(number), fmt.Sprint("unrelated-", number), "Opaque", content))
	}); err != nil {
		return err
	}
	for index, it := range all {
		if err := it.settle(time.Second); err != nil {
			return err
		}
		row := append(results[index+1], mebibytes(it.resident()), mebibytes(it.peak()))
		if err := restart(c, it); err != nil {
			return err
		}
		results[index+1] = append(row, mebibytes(it.resident()), mebibytes(it.peak()))
	}
	results.print()
	return nil
}

func restart(c *cluster, it *controller) error {
	it.stop()
	if _, err := it.start(c.dir, targets(fewRoutes)); err != nil {
		return err
	}
	return c.settle(it)
}
