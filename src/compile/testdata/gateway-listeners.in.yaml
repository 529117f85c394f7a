# Conflicts within a Gateway and with its ListenerSets, and Gateways that are refused.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  allowedListeners: {namespaces: {from: Same}}
  listeners:
    - {name: http, port: 80, protocol: HTTP, hostname: a.test}
    - {name: both-lose, port: 81, protocol: HTTP}
    - {name: both-lose-too, port: 81, protocol: TCP}
    - {name: unallocated, port: 82, protocol: HTTP}
    - {name: strange, port: 83, protocol: SCTP}
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    default/web 80/TCP 20001
    default/refused 80/TCP 20002
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: {name: older, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  parentRef: {name: web}
  listeners:
    - {name: b, port: 80, protocol: HTTP, hostname: b.test}
    - {name: a, port: 80, protocol: HTTP, hostname: a.test}
    - {name: tcp, port: 80, protocol: TCP}
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: {name: newer, creationTimestamp: "2020-01-02T00:00:00Z"}
spec:
  parentRef: {name: web}
  listeners: [{name: b, port: 80, protocol: HTTP, hostname: b.test}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: {namespace: shop, name: unwelcome}
spec:
  parentRef: {namespace: default, name: web}
  listeners: [{name: c, port: 80, protocol: HTTP}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: web}
spec:
  parentRefs: [{kind: ListenerSet, name: older}, {kind: ListenerSet, name: newer}]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: refused}
spec:
  gatewayClassName: lintel
  addresses: [{type: Hostname, value: a.test}]
  allowedListeners: {namespaces: {from: All}}
  listeners: [{name: http, port: 80, protocol: HTTP}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: ListenerSet
metadata: {name: orphan}
spec:
  parentRef: {name: refused}
  listeners: [{name: d, port: 80, protocol: HTTP, hostname: d.test}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: misspelled, annotations: {lintel.dev/service-type: Nodeport, lintel.dev/type: x}}
spec:
  gatewayClassName: lintel
  listeners: [{name: http, port: 80, protocol: HTTP}]
