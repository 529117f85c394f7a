# Read twice: as the static configuration, and by its own file provider.
global: {checkNewVersion: false, sendAnonymousUsage: false}
entryPoints:
  http: {address: "127.0.0.1:{{.HTTP}}"}
  https: {address: "127.0.0.1:{{.HTTPS}}"}
  tcp: {address: "127.0.0.1:{{.TCP}}"}
providers: {file: {filename: {{.Config}}, watch: false}}
http:
  routers:
    http: {entryPoints: [http], rule: "PathPrefix(`/`)", service: backend}
    https: {entryPoints: [https], rule: "PathPrefix(`/`)", service: backend, tls: {}}
  services:
    backend: {loadBalancer: {servers: [{url: "http://127.0.0.1:{{.Backend}}"}]}}
tcp:
  routers:
    tcp: {entryPoints: [tcp], rule: "HostSNI(`*`)", service: backend}
  services:
    backend: {loadBalancer: {servers: [{address: "127.0.0.1:{{.Backend}}"}]}}
tls:
  certificates: [{certFile: {{.Dir}}/cert.pem, keyFile: {{.Dir}}/key.pem}]
