package main

import (
	"cmp"
	"path/filepath"
	"strings"
)

// A proxy's file under config/ and its command are templates over a server.
type proxy struct {
	name     string
	config   string
	command  string
	cores    string
	httpOnly bool
	hosts    int
	paths    int
	// The percentage of requests whose spans are exported. With none, tracing is off.
	sampled int
}

func peers() []proxy {
	all := []proxy{
		{name: "nginx", config: "nginx.conf", command: "nginx -e stderr -c {{.Config}}"},
		{name: "HAProxy", config: "haproxy.cfg", command: "haproxy -f {{.Config}}"},
		{name: "Envoy", config: "envoy.yaml", command: "envoy -c {{.Config}} --concurrency 1 --disable-hot-restart -l error"},
		{name: "Traefik", config: "traefik.yaml", command: "traefik --configFile {{.Config}}"},
		{name: "Caddy", config: "Caddyfile", command: "caddy run --adapter caddyfile --config {{.Config}}", httpOnly: true},
		lintelWith("Lintel", "", proxy{}),
	}
	for binary := range strings.FieldsSeq(*others) {
		all = append(all, lintelWith("Lintel "+filepath.Base(binary), "", proxy{command: binary}))
	}
	return all
}

const manyHosts, manyPaths = 5000, 1000

func variants() []proxy {
	return []proxy{
		lintelWith("Lintel", "", proxy{}),
		lintelWith("Lintel, access log", "--access-log json", proxy{}),
		lintelWith("Lintel, 5,000 hosts", "", proxy{hosts: manyHosts}),
		lintelWith("Lintel, 1,000 paths", "", proxy{paths: manyPaths}),
		lintelWith("Lintel, two workers", "", proxy{cores: "0,1"}),
		lintelWith("Lintel, tracing 1%", "", proxy{sampled: 1}),
		lintelWith("Lintel, tracing all", "", proxy{sampled: 100}),
	}
}

func lintelWith(name, flags string, rest proxy) proxy {
	rest.name, rest.config = name, "lintel.yaml"
	rest.command = cmp.Or(rest.command, *lintel) + " run -f {{.Config}} --state-dir {{.Config}}.state --admin 127.0.0.1:0" +
		" --metrics 127.0.0.1:{{.Metrics}} --http 127.0.0.1:{{.HTTP}} --https 127.0.0.1:{{.HTTPS}} " + flags
	return rest
}
