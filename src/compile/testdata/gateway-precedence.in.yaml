# The order of rules within and across routes, and tables by a route's own hostname.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  listeners: [{name: http, port: 80, protocol: HTTP, hostname: "*.example.com"}]
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    default/web 80/TCP 20001
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: newer, creationTimestamp: "2020-01-02T00:00:00Z"}
spec:
  parentRefs: [{name: web}]
  rules:
    - backendRefs: [{name: web, port: 80}]
    - matches:
        - path: {value: /a}
        - path: {value: /a/b}
        - path: {type: Exact, value: /a}
        - path: {type: RegularExpression, value: "/[0-9]+"}
        - {path: {value: /a}, queryParams: [{name: q, value: "1"}, {name: q, value: ignored}]}
        - {path: {value: /a}, headers: [{name: X-A, type: RegularExpression, value: v.}, {name: x-a, value: ignored}]}
        - {path: {value: /a}, method: GET}
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /a/b}}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: older, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  parentRefs: [{name: web}, {name: web, sectionName: http}]
  rules: [{matches: [{path: {value: /a}}], backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: wide}
spec:
  parentRefs: [{name: web}]
  hostnames: ["*.com", a.example.com, elsewhere.org]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: GRPCRoute
metadata: {name: calls}
spec:
  parentRefs: [{name: web}]
  rules:
    - matches:
        - method: {method: Get}
        - method: {service: shop.Cart}
        - method: {service: shop.Cart, method: Get}
        - method: {type: RegularExpression, method: ^List.*$}
      backendRefs: [{name: web, port: 80}]
