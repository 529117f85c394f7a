apiVersion: v1
kind: Service
metadata: {name: db, namespace: data}
spec: {ports: [{port: 5432}]}
---
apiVersion: v1
kind: Service
metadata: {name: dns, namespace: lintel}
spec: {ports: [{port: 53, protocol: UDP}]}
---
apiVersion: v1
kind: Service
metadata: {name: vault}
spec: {ports: [{port: 8200}]}
---
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  proxyProtocol: {allow: [10.0.0.0/8]}
  listeners:
    - name: https
      http3: true
      layer4:
        - match: {protocol: ssh}
          sshTunnel: {authorizedKeysSecret: none, targets: [{service: db, namespace: data}]}
    - {name: inner, port: 9443, publicPort: 444, protocol: https, plainHTTP: serve, proxyProtocol: {allow: []}}
    - name: db
      port: 5432
      protocol: tcp
      layer4:
        - match: {serverNames: [db.test, inner.test]}
          terminate: {alpn: [postgresql], routes: [{proxy: {service: db, namespace: data}}]}
    - name: dns
      port: 5353
      protocol: udp
      layer4: [{match: {protocol: ssh}, close: true}, {proxy: {service: dns}}]
    - {name: twice, port: 5432, protocol: http}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: inner}
spec:
  hosts: [inner.test]
  listeners: [http, inner, innner]
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: vault}
spec:
  hosts: [vault.test]
  tls: {enabled: false}
  layer4: [{proxy: {service: vault}}]
