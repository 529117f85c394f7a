apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  # The default of 30 days would hide whether they are ever let go.
  keepUnusedCertificates: 10s
  listeners:
    - {name: tcp, port: {{.TCP}}, protocol: tcp, layer4: [{proxy: {service: web, namespace: default, port: http}}]}
    - {name: udp, port: {{.UDP}}, protocol: udp, layer4: [{proxy: {service: web, namespace: default, port: udp}}]}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: steady}
spec:
  hosts: [steady.test]
  tls: {redirect: false}
  routes: [{proxy: {service: web, port: http}}]
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}, {name: udp, port: 53, protocol: UDP}]}
