# Which routes a listener takes, references across namespaces, and objects of other classes.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: same, port: 80, protocol: HTTP, hostname: same.test}
    - name: chosen
      port: 80
      protocol: HTTP
      hostname: chosen.test
      allowedRoutes:
        kinds: [{kind: HTTPRoute}, {kind: TCPRoute}]
        namespaces: {from: Selector, selector: {matchExpressions: [{key: team, operator: In, values: [shop]}]}}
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
apiVersion: v1
kind: Service
metadata: {name: private}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Namespace
metadata: {name: shop, labels: {team: shop}}
---
apiVersion: gateway.networking.k8s.io/v1
kind: ReferenceGrant
metadata: {name: shop}
spec:
  from: [{group: gateway.networking.k8s.io, kind: HTTPRoute, namespace: shop}]
  to: [{group: "", kind: Service, name: web}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {namespace: shop, name: granted}
spec:
  parentRefs: [{namespace: default, name: web}, {namespace: default, name: foreign}, {name: missing}]
  rules:
    - backendRefs:
        - {namespace: default, name: web, port: 80}
        - {namespace: default, name: private, port: 80}
        - {group: example.com, kind: Bucket, name: files}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {namespace: blog, name: unwelcome}
spec:
  parentRefs: [{namespace: default, name: web}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: astray}
spec:
  parentRefs: [{name: web, sectionName: same, port: 81}, {name: web}]
  hostnames: [other.test]
  rules: [{backendRefs: [{name: web, port: 81}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: UDPRoute
metadata: {name: wrong-kind}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: {name: other}
spec:
  controllerName: example.com/other
---
apiVersion: gateway.networking.k8s.io/v1
kind: GatewayClass
metadata: {name: odd}
spec:
  controllerName: lintel.dev/controller
  parametersRef: {group: "", kind: ConfigMap, name: odd}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: foreign}
spec:
  gatewayClassName: other
  listeners: [{name: http, port: 80, protocol: HTTP}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: foreign}
spec:
  parentRefs: [{name: foreign}]
  rules: [{backendRefs: [{name: missing, port: 80}]}]
