# Behind a load balancer that sends PROXY headers, of either version, to both ports. Set `allow` to 127.0.0.1/32 to try it:
#
#   lintel run -f examples/proxy-protocol.yaml &
#   curl --haproxy-protocol --cacert ~/.local/state/lintel/ca.crt https://whoami.localhost:8443/
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  proxyProtocol:
    allow: [10.0.0.0/8] # the load balancer. It may also connect with no header; anyone else who sends one is refused
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: whoami}
spec:
  hosts: [whoami.localhost]
  routes:
    - respond: {status: 200, body: "{client_ip}"}
