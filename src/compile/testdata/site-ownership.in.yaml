apiVersion: lintel.dev/v1
kind: Site
metadata: {name: first, namespace: a, creationTimestamp: "2024-01-01T00:00:00Z"}
spec:
  hosts: [own.test, shared.test]
  tls: {enabled: false}
  routes: [{match: {path: /a/*}, respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: b, namespace: b, creationTimestamp: "2025-01-01T00:00:00Z"}
spec:
  hosts: [own.test, shared.test]
  tls: {enabled: false}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: c, namespace: c, creationTimestamp: "2025-01-01T00:00:00Z"}
spec:
  hosts: [own.test, shared.test]
  tls: {enabled: false}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: elsewhere}
spec:
  hosts: [elsewhere.test]
  ingressClassName: other
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  sharedHosts: [{hosts: [shared.test], namespaces: [b]}]
---
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: other}
spec:
  trustedProxies: [0.0.0.0/0]
