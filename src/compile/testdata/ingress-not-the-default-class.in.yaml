apiVersion: networking.k8s.io/v1
kind: IngressClass
metadata: {name: lintel}
spec: {controller: lintel.dev/controller}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: classless}
spec:
  rules:
    - host: a.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
