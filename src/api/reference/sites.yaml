# A site
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  ingressClassName: lintel
  listeners: [http, https]
  routes:
    - match: {path: /api/*}
      tracing: {spanName: "api {method}"}
      stripPrefix: /api
      proxy: {service: api, port: 8080}
    - match: {path: /health}
      accessLog: false
      tracing: {enabled: false}
      respond: {status: 200, contentType: text/plain, body: "ok {client_ip}"}
    - match: {path: /old/*}
      redirect: {to: "https://archive.example.com{uri}", status: 301}
    - match: {path: /wp-login.php}
      abort: true
    - proxy: {url: "https://origin.example.net"}
---
# A fallback with certificates on demand
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: customers}
spec:
  fallback: true
  tls: {onDemand: true, issuer: internal, redirect: true}
  routes:
    - proxy: {service: web}
---
# Your own certificate, and clients' certificates
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: partners}
spec:
  hosts: [partners.example.com]
  tls:
    enabled: true
    secret: partners-tls
    minVersion: tls1.3
    alpn: [http/1.1]
    clientCertificates:
      mode: requireAndVerify
      ca: {configMap: partner-ca, key: bundle.pem, crlKey: revoked.pem}
  routes:
    - requestHeaders:
        set: {X-Client: "{tls.client.subject}"}
      proxy: {service: api}
---
# Matching requests
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  routes:
    - match:
        hosts: [shop.example.com]
        pathRegex: ^/orders/(?<id>[0-9]+)$
        methods: [GET, HEAD]
        headers: [{name: Accept, regex: json}]
        query: [{name: version, value: "2"}]
        cookies: [{name: session}]
        protocol: https
      rewrite: /v2/orders?id={re.id}
      proxy: {service: api}
    - match:
        paths: [/admin/*, "*.sql"]
        not:
          - clientIPs: [10.0.0.0/8]
          - remoteIPs: [192.0.2.7]
      respond: {status: 403}
    - match:
        anyOf:
          - expression: "header['user-agent'].contains('bot') && method != 'GET'"
          - path: /beta/*
            not: [{cookies: [{name: beta}]}]
      respond: {status: 404}
---
# Headers and paths
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  hsts: {maxAge: 730d, includeSubdomains: true, preload: true}
  responseHeaders:
    remove: [Server, X-Debug-*]
    set: {X-Frame-Options: DENY}
    default: {Cache-Control: no-cache}
    add: {Link: "</app.css>; rel=preload; as=style"}
    replace: [{name: Location, regex: "^http://", with: "https://"}]
  routes:
    - stripSuffix: .html
      replacePath: {regex: "^/product/(.*)", with: "/products/{re.1}"}
      proxy: {service: web}
---
# Compression, CORS and timeouts
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: api}
spec:
  hosts: [api.example.com]
  compress: {encodings: [zstd, gzip], minSize: 1Ki, types: [application/json, text/*]}
  cors:
    origins: ["https://shop.example.com", "https://*.preview.example.com"]
    methods: [GET, POST]
    headers: [Authorization, Content-Type]
    exposeHeaders: [X-Total-Count]
    credentials: true
    maxAge: 1h
  timeouts: {connect: 2s, read: 30s, send: 30s, request: 5m}
  routes:
    - proxy: {service: api}
---
# Error pages
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  errorPages:
    - statuses: [401]
      redirect: {to: /login}
    - statuses: [404]
      rewrite: /404.html
      files: {configMap: pages}
    - statuses: [502, 503]
      fromBackends: true
      proxy: {service: errors, port: http}
    - statuses: [5xx]
      proxy: {url: "https://status.example.com"}
    - respond: {body: "{error.status} {error.text}"}
  routes:
    - proxy: {service: web}
---
# Limits and passwords
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: tools}
spec:
  hosts: [tools.example.com]
  denyIPs: [10.66.0.0/16]
  allowIPs: [10.0.0.0/8, "2001:db8::/32"]
  rateLimits: [{requests: 600, per: 1m, burst: 50, key: "{client_ip}"}]
  concurrencyLimit: {requests: 20, key: "{client_ip}"}
  bodyLimit: 10Mi
  basicAuth: {secret: staff, key: htpasswd, realm: Tools, keepHeader: true}
  routes:
    - proxy: {service: tools}
---
# Forward auth
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: wiki}
spec:
  hosts: [wiki.example.com]
  routes:
    - match: {path: /api/*}
      forwardAuth:
        url: https://auth.example.com/verify
        tls: {ca: {secret: company-ca}}
        requestHeaders:
          set: {X-Audience: wiki}
      proxy: {service: wiki}
    - forwardAuth:
        service: oauth2-proxy
        port: 4180
        path: /oauth2/auth
        copyHeaders: [X-Auth-Request-User]
        signIn: https://auth.example.com/oauth2/start?rd=https://{host}{escaped_original_uri}
      proxy: {service: wiki}
---
# Balancing, retries and health checks
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  routes:
    - proxy:
        backends:
          - {service: web, port: http, weight: 9}
          - {url: "https://canary.example.net", weight: 1}
        balance: hash
        hashKey: "{cookie.cart}"
        stickyCookie: {name: pod, maxAge: 8h, sameSite: lax}
        retries: {attempts: 2, statuses: [503], backoff: 100ms, timeout: 5s, nonIdempotent: false}
        healthCheck: {path: /healthz, host: shop.example.com, statuses: [200], interval: 5s, timeout: 1s, fails: 3, passes: 2}
---
# TLS and the PROXY protocol towards backends
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: shop}
spec:
  hosts: [shop.example.com]
  routes:
    - match: {protocol: grpc}
      proxy:
        service: orders
        protocol: http2
        tls: {serverName: orders.internal, ca: {secret: company-ca}, clientSecret: lintel-client}
    - proxy:
        service: appliance
        tls: {insecureSkipVerify: true}
        proxyProtocol: v2
---
# Static files
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: app}
spec:
  hosts: [app.example.com]
  routes:
    - files:
        root: /srv/app
        index: [index.html]
        tryFiles: ["{path}", /index.html]
        precompressed: [br, gzip]
        dotfiles: false
---
# PHP and FastCGI
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: blog}
spec:
  hosts: [blog.example.com]
  routes:
    - match: {path: /git/*}
      fastcgi: {service: fcgiwrap, port: 9000, params: {SCRIPT_FILENAME: /usr/lib/cgit/cgit.cgi}}
    - match: {path: /reports/*}
      fastcgi: {address: "reports.example.net:9000"}
    - match: {path: /forum/*}
      php: {address: "forum.example.net:9000", root: /var/www}
    - php:
        service: wordpress
        port: 9000
        root: /var/www/html
        index: index.php
        files: {root: /srv/blog}
        params: {APP_ENV: production}
---
# Layer-4 routes for a site's hosts
apiVersion: lintel.dev/v1
kind: Site
metadata: {name: git}
spec:
  hosts: [git.example.com, vault.example.com]
  layer4:
    - match: {protocol: tls, serverNames: [vault.example.com], not: [{remoteIPs: [10.0.0.0/8]}]}
      close: true
    - match: {serverNames: [vault.example.com]}
      proxy: {service: vault, port: 8200, proxyProtocol: v2}
    - match: {alpn: [postgresql], remoteIPs: [10.0.0.0/8]}
      proxy: {address: "db.example.net:5432"}
    - terminate:
        alpn: [ssh]
        routes:
          - match: {protocol: ssh}
            sshTunnel:
              authorizedKeysSecret: developers
              targets: [{service: postgres, port: 5432}]
          - match: {bytes: {text: git-upload-pack, offset: 4}}
            proxy: {service: git-daemon}
          - match: {bytes: {hex: "1000"}}
            close: true
          - match: {silentFor: 2s}
            proxy: {service: smtp}
  routes:
    - proxy: {service: git-web}
