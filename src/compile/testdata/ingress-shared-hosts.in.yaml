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
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  sharedHosts: [{hosts: [shop.test], namespaces: [two]}]
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: shop, namespace: one, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: api, namespace: two, creationTimestamp: "2021-01-01T00:00:00Z"}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /api, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: uninvited, namespace: three, creationTimestamp: "2022-01-01T00:00:00Z"}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /x, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
