{{range .}}
---
apiVersion: discovery.k8s.io/v1
kind: EndpointSlice
metadata: {name: web-{{.Name}}, labels: {kubernetes.io/service-name: web}}
addressType: IPv4
ports: [{name: http, port: {{.Backend.TCP}}}, {name: udp, port: {{.Backend.UDP}}, protocol: UDP}]
endpoints: [{addresses: [{{.Backend.IP}}]}]
{{end}}
