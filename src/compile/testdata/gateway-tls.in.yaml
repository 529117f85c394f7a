# Certificates of listeners, automatic ones, client certificates, and layer-4 routes.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  tls:
    frontend:
      default: {}
      perPort:
        - {port: 8443, tls: {validation: {caCertificateRefs: [{group: "", kind: ConfigMap, name: clients}]}}}
        - {port: 9443, tls: {validation: {caCertificateRefs: [{group: "", kind: ConfigMap, name: missing}]}}}
  listeners:
    - {name: automatic, port: 443, protocol: HTTPS, tls: {options: {lintel.dev/issuer: default}}}
    - {name: picked, port: 443, protocol: HTTPS, hostname: "*.p.test", tls: {options: {lintel.dev/issuer: internal}}}
    - {name: no-issuer, port: 443, protocol: HTTPS, hostname: n.test, tls: {options: {lintel.dev/issuer: nobody}}}
    - {name: expired, port: 443, protocol: HTTPS, hostname: old.test, tls: {certificateRefs: [{name: old}]}}
    - {name: through, port: 443, protocol: TLS, hostname: through.test, tls: {mode: Passthrough}}
    - {name: ended, port: 443, protocol: TLS, hostname: ended.test, tls: {certificateRefs: [{name: own}]}}
    - {name: mutual, port: 8443, protocol: HTTPS, tls: {certificateRefs: [{name: own}]}}
    - {name: no-ca, port: 9443, protocol: HTTPS, tls: {certificateRefs: [{name: own}]}}
    - {name: tcp, port: 53, protocol: TCP}
    - {name: udp, port: 53, protocol: UDP}
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    default/web 443/TCP 20001
    default/web 8443/TCP 20002
    default/web 9443/TCP 20003
    default/web 53/TCP 20004
    default/web 53/UDP 20005
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Service
metadata: {name: dns}
spec: {ports: [{name: tcp, port: 53}, {name: udp, port: 53, protocol: UDP}]}
---
apiVersion: v1
kind: Secret
metadata: {name: own}
stringData: !certificate ended.test
---
apiVersion: v1
kind: Secret
metadata: {name: old}
stringData: !certificate old.test expired
---
apiVersion: v1
kind: ConfigMap
metadata: {name: clients}
data: !ca clients
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: shop}
spec:
  parentRefs: [{name: web, sectionName: automatic}]
  hostnames: [shop.test]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: TLSRoute
metadata: {name: streams}
spec:
  parentRefs: [{name: web}]
  hostnames: [through.test, ended.test]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1alpha2
kind: TCPRoute
metadata: {name: older, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: dns, port: 53}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: TCPRoute
metadata: {name: newer, creationTimestamp: "2020-01-02T00:00:00Z"}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: UDPRoute
metadata: {name: dns}
spec:
  parentRefs: [{name: web}]
  rules: [{backendRefs: [{name: dns, port: 53}, {name: web, port: 80}]}]
