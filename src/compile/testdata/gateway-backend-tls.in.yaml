# Which BackendTLSPolicy covers a port, for each kind of route.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  tls: {backend: {clientCertificateRef: {name: own}}}
  listeners:
    - {name: http, port: 80, protocol: HTTP}
    - {name: through, port: 443, protocol: TLS, hostname: through.test, tls: {mode: Passthrough}}
    - {name: ended, port: 443, protocol: TLS, hostname: ended.test, tls: {certificateRefs: [{name: own}]}}
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    default/web 80/TCP 20001
    default/web 443/TCP 20002
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: a, port: 1}, {name: b, port: 2}]}
---
apiVersion: v1
kind: Service
metadata: {name: broken}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Secret
metadata: {name: own}
stringData: !certificate ended.test
---
apiVersion: v1
kind: ConfigMap
metadata: {name: backends}
data: !ca backends
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: whole, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  targetRefs: [{group: "", kind: Service, name: web}]
  validation:
    hostname: whole.test
    wellKnownCACertificates: System
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: late, creationTimestamp: "2020-01-02T00:00:00Z"}
spec:
  targetRefs: [{group: "", kind: Service, name: web}]
  validation:
    hostname: late.test
    wellKnownCACertificates: System
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: port, creationTimestamp: "2020-01-03T00:00:00Z"}
spec:
  targetRefs: [{group: "", kind: Service, name: web, sectionName: b}]
  validation:
    hostname: b.test
    caCertificateRefs: [{group: "", kind: ConfigMap, name: backends}]
    subjectAltNames: [{type: URI, uri: "spiffe://test/b"}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: no-port}
spec:
  targetRefs: [{group: "", kind: Service, name: web, sectionName: c}]
  validation:
    hostname: c.test
    wellKnownCACertificates: System
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: no-ca}
spec:
  targetRefs: [{group: "", kind: Service, name: broken}]
  validation:
    hostname: broken.test
    caCertificateRefs: [{group: "", kind: ConfigMap, name: missing}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: BackendTLSPolicy
metadata: {name: unused}
spec:
  targetRefs: [{group: "", kind: Service, name: unused}]
  validation:
    hostname: unused.test
    caCertificateRefs: [{group: "", kind: ConfigMap, name: missing}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: web}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: web, port: 1}, {name: broken, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: GRPCRoute
metadata: {name: calls}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: web, port: 2}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: TLSRoute
metadata: {name: streams}
spec:
  parentRefs: [{name: web}]
  hostnames: [through.test, ended.test]
  rules: [{backendRefs: [{name: web, port: 1}]}]
