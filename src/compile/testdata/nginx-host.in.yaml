apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
# The defaults of the class, and a host-wide annotation that reaches the Ingress below.
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: api
  annotations:
    nginx.ingress.kubernetes.io/rewrite-target: /$1
    nginx.ingress.kubernetes.io/cors-max-age: "60"
    nginx.ingress.kubernetes.io/proxy-read-timeout: 90s
    ingress.kubernetes.io/ssl-redirect: "false"
spec:
  ingressClassName: nginx
  tls: [{hosts: [a.test]}]
  rules:
    - host: a.test
      http:
        paths:
          - {path: /api/(.*), pathType: ImplementationSpecific, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: down
  annotations: {nginx.ingress.kubernetes.io/auth-type: digest}
spec:
  ingressClassName: nginx
  rules:
    - host: a.test
      http:
        paths:
          - {path: /old, pathType: Exact, backend: {service: {name: web, port: {number: 80}}}}
