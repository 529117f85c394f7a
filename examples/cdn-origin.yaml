# An origin that only a CDN can reach: HTTPS alone, and only with a client certificate that the CDN's CA has signed.
# Put in your own host and URL, and give it that CA first:
#
#   kubectl create configmap cdn-ca --from-file=ca.crt
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: origin}
spec:
  hosts: [origin.localhost]
  listeners: [https]
  tls:
    clientCertificates:
      ca: {configMap: cdn-ca}
  compress: {}
  routes:
    - match: {path: /api/*}
      stripPrefix: /api
      responseHeaders:
        set: {Cache-Control: "public, max-age=60"}
      proxy: {url: "https://api.example.net"}
