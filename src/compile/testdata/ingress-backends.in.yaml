apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}, {name: dns, port: 53, protocol: UDP}]}
---
apiVersion: v1
kind: Service
metadata: {name: modern}
spec: {ports: [{name: a, port: 1, appProtocol: kubernetes.io/h2c}, {name: b, port: 2, appProtocol: https}, {name: c, port: 3, appProtocol: kubernetes.io/ws}]}
---
apiVersion: v1
kind: Service
metadata: {name: headless}
spec: {clusterIP: None}
---
apiVersion: v1
kind: Service
metadata: {name: outside}
spec: {type: ExternalName, externalName: Example.NET.}
---
apiVersion: v1
kind: Service
metadata: {name: outside-ports}
spec: {type: ExternalName, externalName: example.org, ports: [{name: tls, port: 443, targetPort: 8443, appProtocol: https}]}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: good}
spec:
  rules:
    - host: a.test
      http:
        paths:
          - {path: /0, pathType: Prefix, backend: {service: {name: web, port: {name: http}}}}
          - {path: /1, pathType: Prefix, backend: {service: {name: modern, port: {number: 1}}}}
          - {path: /2, pathType: Prefix, backend: {service: {name: modern, port: {number: 2}}}}
          - {path: /3, pathType: Prefix, backend: {service: {name: modern, port: {number: 3}}}}
          - {path: /4, pathType: Prefix, backend: {service: {name: headless, port: {number: 8080}}}}
          - {path: /5, pathType: Prefix, backend: {service: {name: outside, port: {number: 81}}}}
          - {path: /6, pathType: Prefix, backend: {service: {name: outside-ports, port: {name: tls}}}}
---
apiVersion: networking.k8s.io/v1
kind: Ingress
metadata: {name: bad}
spec:
  rules:
    - host: b.test
      http:
        paths:
          - {path: /0, pathType: Prefix, backend: {service: {name: gone, port: {number: 80}}}}
          - {path: /1, pathType: Prefix, backend: {service: {name: web, port: {name: htp}}}}
          - {path: /2, pathType: Prefix, backend: {service: {name: web, port: {number: 53}}}}
          - {path: /3, pathType: Prefix, backend: {service: {name: outside, port: {name: http}}}}
          - {path: /4, pathType: Prefix, backend: {resource: {kind: Bucket, name: b}}}
