# A named site, and a fallback for every other host. The named site's header is on its redirect to HTTPS too.
#
#   lintel run -f examples/fallback.yaml
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.localhost]
  responseHeaders:
    set: {X-Site: shop}
  routes:
    - respond: {body: "the shop\n"}
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: unknown-hosts}
spec:
  fallback: true
  routes:
    - respond: {status: 404, body: "there is no site {host}\n"}
