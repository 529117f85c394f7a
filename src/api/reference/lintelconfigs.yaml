# Trust and sharing
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  trustedProxies: [10.0.0.0/8]
  proxyProtocol: {allow: [10.0.0.0/8], required: false}
  allowedTargets: [127.0.0.1]
  sharedHosts:
    - hosts: [api.example.com]
      namespaces: [orders, billing]
  fileRoots:
    - path: /srv
      namespaces: [web]
  gatewayServiceTypes:
    - types: [ClusterIP, Shared]
    - types: [LoadBalancer]
      namespaces: [edge]
---
# Listeners
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  listeners:
    - name: https
      http3: true
      plainHTTP: redirect
      proxyProtocol: {allow: [10.0.0.0/8], required: true}
    - name: postgres
      port: 15432
      publicPort: 5432
      protocol: tcp
      layer4:
        - match: {protocol: postgres, remoteIPs: [10.0.0.0/8]}
          proxy: {service: postgres, namespace: data, port: 5432, proxyProtocol: v2}
---
# Several protocols on one port
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  listeners:
    - name: https
      layer4:
        - match: {protocol: ssh, not: [{remoteIPs: [192.0.2.0/24]}]}
          sshTunnel:
            authorizedKeysSecret: developers
            namespace: platform
            targets: [{service: postgres, namespace: data, port: 5432}]
        - match: {serverNames: [mqtt.example.com], alpn: [mqtt]}
          terminate:
            alpn: [mqtt]
            routes:
              - match: {bytes: {hex: "10"}}
                proxy: {service: broker, namespace: iot}
              - match: {protocol: ssh}
                sshTunnel: {authorizedKeysSecret: developers, targets: [{service: broker, namespace: iot}]}
              - close: true
        - match: {bytes: {text: git-upload-pack, offset: 4}}
          close: true
        - match: {silentFor: 3s}
          proxy: {address: "mail.example.net:25"}
---
# Issuers
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  issuers:
    - name: public
      acme:
        directory: letsencrypt
        email: ops@example.com
        profile: tlsserver
        challenges: [dns-01, http-01]
        dns:
          provider: cloudflare
          secret: {name: cloudflare, namespace: lintel}
          resolvers: [1.1.1.1]
          ttl: 2m
          propagationTimeout: 5m
          propagationDelay: 10s
    - name: company
      acme:
        directory: https://ca.example.com/acme/directory
        externalAccount: {name: company-account}
        proxy: http://egress.platform.svc:3128
        caBundle: "-----BEGIN CERTIFICATE-----\n...\n-----END CERTIFICATE-----"
    - name: short-lived
      internal: {lifetime: 1d}
  tlsPolicies:
    - subjects: ["**.corp.example.com"]
      issuers: [company]
      keyType: rsa2048
  defaultCertificate: {host: www.example.com}
  keepUnusedCertificates: 7d
---
# Certificates on demand, and from managers
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  onDemand:
    ask: http://accounts.platform.svc/known-domain
    hosts: ["*.customers.example.com"]
    ordersPerHour: 50
  certificateManagers:
    - tailscale: {socket: /var/run/tailscale/tailscaled.sock}
    - http:
        url: https://certificates.platform.svc/get
        hosts: ["**.partners.example.com"]
        caBundle: "-----BEGIN CERTIFICATE-----\n...\n-----END CERTIFICATE-----"
  defaultCertificate:
    secret: {name: default-tls}
---
# Traces
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  tracing:
    endpoint: https://collector.monitoring.svc:4317
    protocol: grpc
    caBundle: "-----BEGIN CERTIFICATE-----\n...\n-----END CERTIFICATE-----"
    headersSecret: {name: collector-headers}
    serviceName: edge
    resourceAttributes: {deployment.environment.name: production}
    samplePercent: 2.5
    clientContext: continue
    optIn: false
---
# Ingresses from ingress-nginx
apiVersion: lintel.dev/v1
kind: LintelConfig
metadata: {name: lintel}
spec:
  ingressNginx:
    defaults: {proxy-body-size: 20m}
    hsts: max-age=63072000
    automaticHttps: true
    underscoresInHeaders: true
    waive: [enable-modsecurity]
