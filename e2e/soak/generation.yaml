apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web, namespace: {{.Name}}-0}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: http, port: {{.HTTP}}, protocol: HTTP}
    - {name: tcp, port: {{.TCP}}, protocol: TCP}
    - {name: udp, port: {{.UDP}}, protocol: UDP}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: web, namespace: {{.Name}}-0}
spec: {parentRefs: [{name: web}], rules: [{backendRefs: [{name: web, port: 81}]}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: TCPRoute
metadata: {name: web, namespace: {{.Name}}-0}
spec: {parentRefs: [{name: web}], rules: [{backendRefs: [{name: web, port: 80}]}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: UDPRoute
metadata: {name: web, namespace: {{.Name}}-0}
spec: {parentRefs: [{name: web}], rules: [{backendRefs: [{name: web, port: 53}]}]}
{{range .Tenants}}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: automatic, namespace: {{.Name}}}
spec:
  hosts: [{{.Name}}.automatic.test]
  rateLimits: [{requests: 10000}]
  concurrencyLimit: {requests: 1000}
  routes:
    - {match: {pathRegex: "^/{{.Name}}/[0-9]+$"}, proxy: {url: "http://{{$.Backend.IP}}:{{$.Backend.TCP}}"}}
    - proxy: {service: web, port: http, healthCheck: {path: /, interval: 2s}}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: secret, namespace: {{.Name}}}
spec:
  hosts: [{{.Name}}.secret.test]
  tls: {secret: cert}
  routes: [{proxy: {service: web, port: h2c}}]
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: web, namespace: {{.Name}}}
spec:
  rules:
    - host: {{.Name}}.ingress.test
      http: {paths: [{path: /, pathType: Prefix, backend: {service: {name: web, port: {name: http}}}}]}
---
apiVersion: v1
kind: Secret
metadata: {name: cert, namespace: {{.Name}}}
stringData: {tls.crt: {{printf "%q" .Cert}}, tls.key: {{printf "%q" .Key}}}
---
apiVersion: v1
kind: Service
metadata: {name: web, namespace: {{.Name}}}
spec:
  ports:
    - {name: http, port: 80}
    - {name: h2c, port: 81, appProtocol: kubernetes.io/h2c}
    - {name: udp, port: 53, protocol: UDP}
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {name: web, namespace: {{.Name}}, labels: {kubernetes.io/service-name: web}}
addressType: IPv4
ports:
  - {name: http, port: {{$.Backend.TCP}}}
  - {name: h2c, port: {{$.Backend.TCP}}}
  - {name: udp, port: {{$.Backend.UDP}}, protocol: UDP}
endpoints: [{addresses: [{{$.Backend.IP}}]}]
{{end}}
