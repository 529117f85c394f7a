apiVersion: v1
kind: Secret
metadata: {name: own}
stringData: !certificate own.test
---
apiVersion: v1
kind: Secret
metadata: {name: old}
stringData: !certificate old.test expired
---
apiVersion: v1
kind: ConfigMap
metadata: {name: clients}
data: !ca clients
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: plain}
spec:
  hosts: [plain.test]
  tls: {enabled: false}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: both}
spec:
  hosts: [both.test]
  tls: {redirect: false, minVersion: tls1.3, alpn: [http/1.1]}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: own}
spec:
  hosts: [own.test, uncovered.test]
  tls: {secret: own}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: old}
spec:
  hosts: [old.test]
  tls: {secret: old}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: missing}
spec:
  hosts: [missing.test]
  tls: {secret: none}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: picked}
spec:
  hosts: [picked.example.com]
  tls: {issuer: internal}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: mispicked}
spec:
  hosts: [mispicked.example.com]
  tls: {issuer: privat}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: mutual}
spec:
  hosts: [mutual.test]
  tls: {clientCertificates: {ca: {configMap: clients}}}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: no-ca}
spec:
  hosts: [no-ca.test]
  tls: {clientCertificates: {ca: {secret: none}}}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: no-tls}
spec:
  hosts: [no-tls.test]
  tls: {enabled: false, clientCertificates: {mode: require}}
  routes: [{respond: {}}]
---
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: unpermitted}
spec:
  hosts: ["*.unpermitted.test"]
  tls: {onDemand: true}
  routes: [{respond: {}}]
