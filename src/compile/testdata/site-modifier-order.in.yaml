apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: v1
kind: Secret
metadata: {name: users}
stringData: {auth: 'ann:{PLAIN}x'}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: all}
spec:
  hosts: [a.test]
  tls: {enabled: false}
  routes:
    - {requestHeaders: {set: {X-A: a}}, rewrite: /b, replacePath: {regex: a, with: b}, stripSuffix: .a, stripPrefix: /a}
    - {forwardAuth: {service: web}, basicAuth: {secret: users}, bodyLimit: 1Ki}
    - {concurrencyLimit: {requests: 1}, rateLimits: [{requests: 2}], allowIPs: [10.0.0.0/8], denyIPs: [10.0.0.1]}
    - {timeouts: {read: 1s}, errorPages: [{respond: {}}], cors: {origins: ["*"]}}
    - {hsts: {}, responseHeaders: {remove: [Server]}, accessLog: false, compress: {}}
