apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Service
metadata: {name: api}
spec: {ports: [{port: 8080}]}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com, WWW.shop.example.com.]
  responseHeaders: {set: {X-Site: shop}}
  routes:
    - match: {path: /api/*}
      stripPrefix: /api
      proxy: {service: api, port: 8080}
    - match: {path: /health}
      respond: {status: 200, body: "ok {client_ip}"}
    - match: {path: /cdn/*}
      proxy: {url: "https://origin.example.net:8443/base"}
    - proxy: {service: web, port: http}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: unknown-hosts}
spec:
  fallback: true
  tls: {onDemand: true}
  routes:
    - respond: {status: 404, body: no such site}
---
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  trustedProxies: [10.0.0.0/8]
  proxyProtocol: {allow: [10.0.0.0/8]}
  issuers:
    - name: public
      acme: {directory: letsencrypt, email: ops@example.com}
  onDemand: {ask: "http://accounts.platform.svc/known-domain"}
