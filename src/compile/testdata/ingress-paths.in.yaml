apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: older, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  rules:
    - host: a.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /v1/, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /v1, pathType: Exact, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /v1, pathType: ImplementationSpecific, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /caf%C3%A9, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# Another spelling of the host. Its /v1 is the same as the older /v1/.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: newer, creationTimestamp: "2021-01-01T00:00:00Z"}
spec:
  rules:
    - host: A.Test.
      http:
        paths:
          - {path: /v1, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /v1/deep, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: mistakes}
spec:
  rules:
    - host: b.test
      http:
        paths:
          - {path: admin, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /x, pathType: prefix, backend: {service: {name: web, port: {number: 80}}}}
          - {path: /*, pathType: ImplementationSpecific, backend: {service: {name: web, port: {number: 80}}}}
    - host: "b.test:8080"
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
