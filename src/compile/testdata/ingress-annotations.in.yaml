apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: no-redirect
  annotations: {lintel.dev/https-redirect: "false", lintel.dev/issuer: internal}
spec:
  tls: [{hosts: [a.test]}]
  rules:
    - host: a.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: redirect
  annotations: {lintel.dev/https-redirect: "true", lintel.dev/redirect: "true"}
spec:
  rules:
    - host: b.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: no-certificate
  annotations: {lintel.dev/automatic-https: "false"}
spec:
  rules:
    - host: c.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
# Neither mistake may order a certificate.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: misspelt
  annotations: {lintel.dev/automatic-https: "off"}
spec:
  rules:
    - host: d.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: no-such-issuer
  annotations: {lintel.dev/issuer: privat}
spec:
  rules:
    - host: e.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
