# An HTTPS site with nothing else to start. Its certificate comes from Lintel's internal CA.
#
#   lintel run -f examples/hello.yaml
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: hello}
spec:
  hosts: [localhost]
  routes:
    - respond: {body: "Hello, {client_ip}. You asked for {scheme}://{host}{uri} over {protocol}.\n"}
