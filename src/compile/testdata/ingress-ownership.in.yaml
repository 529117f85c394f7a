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
# Being deleted, it holds no claim.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: deleted, namespace: one, creationTimestamp: "2019-01-01T00:00:00Z", deletionTimestamp: "2029-01-01T00:00:00Z"}
spec:
  rules:
    - host: free.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: owner, namespace: two, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: free.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: old.apps.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# Refused shop.test, but granted the wildcard, which leaves the older name under it alone.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: thief, namespace: one, creationTimestamp: "2021-01-01T00:00:00Z"}
spec:
  rules:
    - host: shop.test
      http:
        paths:
          - {path: /login, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: "*.apps.test"
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# A newer name under another namespace's wildcard.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: late, namespace: two, creationTimestamp: "2022-01-01T00:00:00Z"}
spec:
  rules:
    - host: new.apps.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# A host that is only under tls yields to a newer rule.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: copied-tls, namespace: two, creationTimestamp: "2020-01-01T00:00:00Z"}
spec:
  tls: [{hosts: [mine.test, theirs.test]}]
  rules:
    - host: mine.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: theirs, namespace: one, creationTimestamp: "2023-01-01T00:00:00Z"}
spec:
  rules:
    - host: theirs.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
