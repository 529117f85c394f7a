# Gateways on the chart's Service, in conflict with each other and with an older Ingress.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: older, annotations: {lintel.dev/service-type: Shared}, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: any, port: 80, protocol: HTTP}
    - {name: taken, port: 80, protocol: HTTP, hostname: ingress.test}
    - {name: plain-on-443, port: 443, protocol: HTTP}
    - {name: db, port: 5432, protocol: TCP}
---
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: newer, annotations: {lintel.dev/service-type: Shared}, creationTimestamp: "2020-01-02T00:00:00Z"}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: any, port: 80, protocol: HTTP}
    - {name: db, port: 5432, protocol: TCP}
    - {name: secure, port: 443, protocol: HTTPS, hostname: newer.test, tls: {options: {lintel.dev/issuer: default}}}
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    shared 5432/TCP 20001
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: web, creationTimestamp: "2019-01-01T00:00:00Z"}
spec:
  rules:
    - host: ingress.test
      http: {paths: [{path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: hidden}
spec:
  parentRefs: [{name: older, sectionName: any}]
  hostnames: [ingress.test]
  rules: [{backendRefs: [{name: web, port: 80}]}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: partly-hidden}
spec:
  parentRefs: [{name: older, sectionName: any}]
  hostnames: [ingress.test, free.test]
  rules: [{backendRefs: [{name: web, port: 80}]}]
