# A Gateway with its own load balancer and automatic HTTPS, in front of port 80 of the Service `app`.
# Point shop.example.com at the address that `kubectl get gateway web` shows.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  listeners:
    - {name: http, port: 80, protocol: HTTP} # also answers ACME's HTTP-01 challenges
    - name: https
      port: 443
      protocol: HTTPS
      tls:
        options: {lintel.dev/issuer: default} # a certificate for each hostname of its routes
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: shop}
spec:
  parentRefs: [{name: web, sectionName: https}]
  hostnames: [shop.example.com]
  rules:
    - backendRefs: [{name: app, port: 80}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: to-https}
spec:
  parentRefs: [{name: web, sectionName: http}]
  rules:
    - filters:
        - {type: RequestRedirect, requestRedirect: {scheme: https, statusCode: 301}}
