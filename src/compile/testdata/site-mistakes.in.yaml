apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}, {name: metrics, port: 9090}]}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.test, "shop.test:8443"]
  tls: {enabled: false}
  routes:
    - {match: {path: /port}, proxy: {service: web, port: htp}}
    - {match: {path: /which-port}, proxy: {service: web}}
    - {match: {path: /half}, proxy: {backends: [{service: web, port: 80}, {service: gone}]}}
    - {match: {path: /group}, rewrite: "/{re.1}", respond: {}}
    - {match: {pathRegex: "^/(?<id>.)"}, redirect: {to: "/{re.di}"}}
    - {match: {path: /guarded, clientIPs: [10.0.0.256]}, respond: {status: 403}}
    - {match: {path: "/open?x"}, respond: {}}
    - {match: {path: /files}, files: {root: /etc}}
    - {match: {path: /framing}, responseHeaders: {set: {Content-Length: "1"}}, respond: {}}
    - {match: {path: /nothing}}
    - respond: {}
    - {match: {path: /late}, respond: {}}
