apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Service
metadata: {name: solver}
spec: {ports: [{name: http, port: 80}]}
---
# Plain HTTP must not reach /admin through the broader path below.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: admin}
spec:
  tls: [{hosts: [mixed.test]}]
  rules:
    - host: mixed.test
      http:
        paths:
          - {path: /admin, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: public}
spec:
  rules:
    - host: mixed.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: shop}
spec:
  tls: [{hosts: [shop.test]}]
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: "*.apps.test"
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# A solver is not redirected, orders nothing, and does not hide the wildcard.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: solver, labels: {acme.cert-manager.io/http01-solver: "true"}}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /.well-known/acme-challenge/token, pathType: ImplementationSpecific, backend: {service: {name: solver, port: {number: 80}}}}
    - host: x.apps.test
      http:
        paths:
          - {path: /.well-known/acme-challenge/token, pathType: ImplementationSpecific, backend: {service: {name: solver, port: {number: 80}}}}
