apiVersion: v1
kind: Service
metadata: {name: web, namespace: one}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Service
metadata: {name: web, namespace: two}
spec: {ports: [{name: http, port: 80}]}
---
# Its default backend serves its own host, and yields the fallback to a plainer claim.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: with-rules, namespace: two, creationTimestamp: "2019-01-01T00:00:00Z"}
spec:
  defaultBackend: {service: {name: web, port: {number: 80}}}
  rules:
    - host: two.test
      http:
        paths:
          - {path: /a, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: default, namespace: one, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  defaultBackend: {service: {name: web, port: {number: 80}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: hostless, namespace: one, creationTimestamp: "2021-01-01T00:00:00Z"}
spec:
  rules:
    - http:
        paths:
          - {path: /health, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: one.test
      http:
        paths:
          - {path: /a, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: hostless, namespace: two, creationTimestamp: "2022-01-01T00:00:00Z"}
spec:
  rules:
    - http:
        paths:
          - {path: /login, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
