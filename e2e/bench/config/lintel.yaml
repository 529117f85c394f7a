apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  listeners: [{name: tcp, port: {{.TCP}}, protocol: tcp, layer4: [{proxy: {service: backend, namespace: default}}]}]
{{- if .Sampled}}
  tracing: {endpoint: "http://127.0.0.1:{{.Backend}}", samplePercent: {{.Sampled}}}
{{- end}}
---
apiVersion: v1
kind: Secret
metadata: {name: cert}
stringData: {tls.crt: {{printf "%q" .Cert}}, tls.key: {{printf "%q" .Key}}}
---
apiVersion: v1
kind: Service
metadata: {name: backend}
spec: {ports: [{port: 80}]}
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {name: backend, labels: {kubernetes.io/service-name: backend}}
addressType: IPv4
ports: [{port: {{.Backend}}}]
endpoints: [{addresses: [127.0.0.1]}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: bench}
spec:
  hosts: [localhost]
  tls: {secret: cert, redirect: false}
  routes: [{proxy: {service: backend}}]
{{- range .Hosts}}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: site-{{.}}}
spec: {hosts: [site-{{.}}.test], tls: {enabled: false}, routes: [{proxy: {service: backend}}]}
{{- else}}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: sites}
spec:
  hosts: ["*.test"]
  tls: {enabled: false}
  routes:
{{- range .Paths}}
    - {match: {path: /s{{.}}/*}, proxy: {service: backend}}
{{- else}}
    - proxy: {service: backend}
{{- end}}
{{- end}}
