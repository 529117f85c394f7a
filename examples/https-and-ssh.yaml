# One port for HTTPS, SSH, and SSH inside TLS for networks that only let TLS out. It is for a cluster with a
# Service `sshd`. Put your own host in place of dev.localhost:
#
#   curl https://dev.localhost
#   ssh -p 443 dev.localhost
#   ssh -o ProxyCommand='openssl s_client -quiet -verify_return_error -connect %h:443' dev.localhost
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  listeners:
    - name: https
      layer4:
        - match: {protocol: ssh}
          proxy: {service: sshd, namespace: default}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: dev, namespace: default}
spec:
  hosts: [dev.localhost]
  layer4:
    - terminate: # what is not SSH goes on to the routes below
        routes:
          - match: {protocol: ssh}
            proxy: {service: sshd}
  routes:
    - respond: {status: 200, body: "hello over {protocol}"}
