apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Secret
metadata: {name: good}
stringData: !certificate own.test *.wild.test
---
apiVersion: v1
kind: Secret
metadata: {name: old}
stringData: !certificate expired.test managed.test expired
---
apiVersion: v1
kind: Secret
metadata: {name: junk}
stringData: {tls.crt: junk, tls.key: junk}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: own}
spec:
  tls: [{hosts: [own.test, "*.wild.test"], secretName: good}]
  rules:
    - host: own.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: a.wild.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: unlisted.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: unusable}
spec:
  defaultBackend: {service: {name: web, port: {number: 80}}}
  tls:
    - {hosts: [no-secret.test]}
    - {hosts: [missing.test], secretName: missing}
    - {hosts: [expired.test], secretName: old}
    - {hosts: [junk.test], secretName: junk}
    - {hosts: [misnamed.test], secretName: good}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: cert-manager
  annotations: {cert-manager.io/cluster-issuer: ca}
spec:
  tls: [{hosts: [waiting.test], secretName: soon}, {hosts: [managed.test], secretName: old}]
  rules:
    - host: waiting.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
    - host: managed.test
      http:
        paths:
          - {path: /, pathType: Prefix, backend: {service: {name: web, port: {number: 80}}}}
