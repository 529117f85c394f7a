---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: sites.lintel.dev
spec:
  group: lintel.dev
  names:
    categories:
    - lintel
    kind: Site
    plural: sites
    singular: site
  scope: Namespaced
  versions:
  - additionalPrinterColumns:
    - jsonPath: .spec.hosts
      name: Hosts
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .status.certificateExpiry
      name: Expires
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: A web site that Lintel serves, over HTTPS with an automatic certificate unless it says otherwise.
        properties:
          spec:
            description: The site's hosts, TLS and routes. Modifiers set here apply to every request, before those of its routes.
            properties:
              accessLog:
                description: False keeps these requests out of the access log, and true puts them back.
                type: boolean
              allowIPs:
                description: Clients outside these ranges get 403.
                items:
                  maxLength: 49
                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                  type: string
                maxItems: 4096
                minItems: 1
                type: array
              basicAuth:
                description: Ask for a user name and password.
                properties:
                  keepHeader:
                    description: Pass the `Authorization` header on to the backend. By default it is removed, and `{user}` has the name.
                    type: boolean
                  key:
                    description: 'The key of the htpasswd file. Default: `auth`, or the Secret''s only key.'
                    type: string
                  realm:
                    description: 'The name that browsers may show in their prompt. Default: `restricted`.'
                    maxLength: 256
                    type: string
                  secret:
                    description: A Secret with an htpasswd file, or with the keys `username` and `password`.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                required:
                - secret
                type: object
              bodyLimit:
                description: 'The largest request body, such as `10Mi`; a larger one gets 413. Default: 0, which is no limit.'
                maximum: 1000000000000000
                minimum: 0
                pattern: ^[0-9]{1,15}(\.[0-9]{1,3})?([kKMGT]i?)?B?$
                x-kubernetes-int-or-string: true
              compress:
                description: Compress responses for clients that accept it. `{}` takes the defaults.
                properties:
                  encodings:
                    description: 'The encodings to offer, best first. An empty list turns compression off. Default: `zstd`, `br`, `gzip`.'
                    items:
                      enum:
                      - zstd
                      - br
                      - gzip
                      type: string
                    maxItems: 3
                    type: array
                  minSize:
                    description: 'Responses known to be smaller than this are left alone. Default: 512.'
                    maximum: 1000000000000000
                    minimum: 0
                    pattern: ^[0-9]{1,15}(\.[0-9]{1,3})?([kKMGT]i?)?B?$
                    x-kubernetes-int-or-string: true
                  types:
                    description: 'The media types to compress, such as `text/*`. Default: text, JSON, XML, scripts, SVG, WebAssembly and fonts.'
                    items:
                      pattern: ^[^\s/;]+/[^\s/;]+$
                      type: string
                    maxItems: 64
                    minItems: 1
                    type: array
                type: object
              concurrencyLimit:
                description: Requests beyond this many at one time get 429. Each replica counts for itself.
                properties:
                  key:
                    description: 'Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.'
                    type: string
                  requests:
                    description: How many requests may be in progress.
                    maximum: 1000000000
                    minimum: 1
                    type: integer
                required:
                - requests
                type: object
              cors:
                description: Let pages from other origins call this one. Preflight requests are answered before any authentication.
                properties:
                  credentials:
                    description: Let pages send cookies and other credentials.
                    type: boolean
                  exposeHeaders:
                    description: The response headers that pages may read, beyond the ones they always can.
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 64
                    type: array
                  headers:
                    description: 'The request headers that pages may send. Default: any.'
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 64
                    minItems: 1
                    type: array
                  maxAge:
                    description: How long browsers may keep the answer to a preflight request.
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                  methods:
                    description: 'The methods that pages may use. Default: any.'
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 32
                    minItems: 1
                    type: array
                  origins:
                    description: Origins such as `https://app.example.com` or `https://*.example.com`, or `*` for all.
                    items:
                      maxLength: 300
                      pattern: ^(\*|[a-z][-a-z0-9+.]*://[^\s/]+)$
                      type: string
                    maxItems: 64
                    minItems: 1
                    type: array
                required:
                - origins
                type: object
                x-kubernetes-validations:
                - message: 'credentials cannot be allowed for every origin: list the origins'
                  rule: '!has(self.credentials) || !self.credentials || !(''*'' in self.origins)'
              denyIPs:
                description: Clients in these ranges get 403.
                items:
                  maxLength: 49
                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                  type: string
                maxItems: 4096
                type: array
              errorPages:
                description: Responses to send instead of errors. The first that lists the status is used.
                items:
                  properties:
                    files:
                      description: Answer with a file, under the status of the error.
                      properties:
                        configMap:
                          description: A ConfigMap whose keys are the files' names.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        dotfiles:
                          description: Also serve names that start with a dot, such as `.git`. Only `.well-known` is served otherwise.
                          type: boolean
                        index:
                          description: 'The files that stand for a folder. Default: `index.html`.'
                          items:
                            pattern: ^[^/]+$
                            type: string
                          maxItems: 16
                          type: array
                        precompressed:
                          description: Serve `NAME.zst`, `NAME.br` or `NAME.gz` in place of `NAME` to clients that accept it, best first.
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                          type: array
                        root:
                          description: A folder in Lintel's pod, under one of the LintelConfig's `fileRoots`. It can contain `{host}`.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        tryFiles:
                          description: 'Paths to try, of which the first that exists is served: `["{path}", /index.html]` suits a single-page application. Takes placeholders. Default: `{path}`.'
                          items:
                            type: string
                          maxItems: 16
                          minItems: 1
                          type: array
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of configMap, root
                        rule: '(has(self.configMap) ? 1 : 0) + (has(self.root) ? 1 : 0) == 1'
                    fromBackends:
                      description: Also replace responses that a backend sent. By default only Lintel's own errors are replaced.
                      type: boolean
                    proxy:
                      description: Answer with what a GET of another backend gives, under the status of the error.
                      properties:
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        service:
                          description: A Service in the Site's namespace.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        url:
                          description: 'Instead of a Service: a URL.'
                          maxLength: 2048
                          pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, url
                        rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                    redirect:
                      description: Answer with a redirect.
                      properties:
                        status:
                          description: 'Default: 302.'
                          enum:
                          - 301
                          - 302
                          - 303
                          - 307
                          - 308
                          maximum: 65535
                          minimum: 0
                          type: integer
                        to:
                          description: 'A URL or a path. Takes placeholders: `https://example.com{uri}` keeps the path and query.'
                          maxLength: 4096
                          minLength: 1
                          type: string
                      required:
                      - to
                      type: object
                    respond:
                      description: Answer with a fixed response.
                      properties:
                        body:
                          description: Takes placeholders, whose values are not escaped for HTML or JSON.
                          type: string
                        contentType:
                          description: 'Default: `application/json` if the body is JSON, or else `text/plain; charset=utf-8`.'
                          type: string
                        status:
                          description: 'Default: 200, or in an error page the status of the error.'
                          maximum: 599
                          minimum: 200
                          type: integer
                      type: object
                    rewrite:
                      description: The path of the page, for `files` and `proxy`. Takes placeholders, such as `{error.status}`.
                      maxLength: 4096
                      pattern: ^[/{]
                      type: string
                    statuses:
                      description: 'The statuses that this page is for, such as `404` and `5xx`. Default: all from 400.'
                      items:
                        maximum: 599
                        minimum: 400
                        pattern: ^[45](xx|[0-9][0-9])$
                        x-kubernetes-int-or-string: true
                      maxItems: 64
                      minItems: 1
                      type: array
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of respond, redirect, files, proxy
                    rule: '(has(self.respond) ? 1 : 0) + (has(self.redirect) ? 1 : 0) + (has(self.files) ? 1 : 0) + (has(self.proxy) ? 1 : 0) == 1'
                maxItems: 16
                type: array
              fallback:
                description: 'Instead of hosts: take the requests that no other route or redirect took.'
                type: boolean
              forwardAuth:
                description: Ask another service whether to let the request in.
                properties:
                  copyHeaders:
                    description: Headers of its 2xx answer to put on the request. The client's own are always removed.
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 64
                    type: array
                  path:
                    description: 'The path and query to ask for. Takes placeholders. Default: the URL''s path, or `/`.'
                    maxLength: 4096
                    pattern: ^/
                    type: string
                  port:
                    description: 'The Service''s port, by number or name. Default: its only port.'
                    maximum: 65535
                    minimum: 1
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                    x-kubernetes-int-or-string: true
                  requestHeaders:
                    description: Changes to the headers that it gets.
                    properties:
                      add:
                        additionalProperties:
                          type: string
                        description: Values by header name. Each is added after any that is there. Takes placeholders.
                        type: object
                      default:
                        additionalProperties:
                          type: string
                        description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                        type: object
                      remove:
                        description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                        items:
                          maxLength: 256
                          pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                          type: string
                        maxItems: 64
                        type: array
                      replace:
                        description: Replacements within values, after the other changes.
                        items:
                          properties:
                            name:
                              description: The header's name.
                              maxLength: 256
                              pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                              type: string
                            regex:
                              description: A regular expression. Its first match in each value is replaced.
                              type: string
                            with:
                              description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                              type: string
                          required:
                          - name
                          - regex
                          - with
                          type: object
                        maxItems: 64
                        type: array
                      set:
                        additionalProperties:
                          type: string
                        description: Values by header name. Each replaces any that is there. Takes placeholders.
                        type: object
                    type: object
                  service:
                    description: The Service that decides. It gets a GET with the client's headers, `X-Forwarded-Method` and `X-Forwarded-Uri`. A 2xx lets the request in, and any other answer is sent to the client.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                  signIn:
                    description: Where to redirect the client if the answer is 401. Takes placeholders.
                    maxLength: 4096
                    minLength: 1
                    type: string
                  tls:
                    description: Use TLS towards the Service, or change how an `https` URL is verified.
                    properties:
                      ca:
                        description: 'The CA certificates to trust. Default: the public ones.'
                        properties:
                          configMap:
                            description: A ConfigMap that holds them as PEM.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          crlKey:
                            description: 'The key of their revocation lists, as PEM or DER. Default: `ca.crl`, if there is such a key.'
                            type: string
                          key:
                            description: 'The key in it. Default: `ca.crt`.'
                            type: string
                          secret:
                            description: A Secret that holds them as PEM.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret, configMap
                          rule: '(has(self.secret) ? 1 : 0) + (has(self.configMap) ? 1 : 0) == 1'
                      clientSecret:
                        description: A `kubernetes.io/tls` Secret with a certificate to show to the backend.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      insecureSkipVerify:
                        description: Accept any certificate.
                        type: boolean
                      serverName:
                        description: 'The name sent as SNI and expected in the certificate. Default: the URL''s host, or `SERVICE.NAMESPACE.svc`.'
                        maxLength: 253
                        pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: ca has no effect with insecureSkipVerify
                      rule: '!has(self.ca) || !has(self.insecureSkipVerify) || !self.insecureSkipVerify'
                  url:
                    description: 'Instead of a Service: the URL that decides.'
                    maxLength: 2048
                    pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                    type: string
                type: object
                x-kubernetes-validations:
                - message: set exactly one of service, url
                  rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) == 1'
                - message: port needs service
                  rule: '!has(self.port) || has(self.service)'
              hosts:
                description: The names that the site answers for. `*.example.com` covers one label. The namespace that names a host first owns it.
                items:
                  maxLength: 253
                  pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                  type: string
                maxItems: 256
                minItems: 1
                type: array
              hsts:
                description: Send `Strict-Transport-Security` over HTTPS. `{}` takes the defaults.
                properties:
                  includeSubdomains:
                    description: Also for every subdomain.
                    type: boolean
                  maxAge:
                    description: 'How long browsers refuse plain HTTP. Default: `365d`.'
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                  preload:
                    description: Consent to browsers' preload lists.
                    type: boolean
                type: object
              ingressClassName:
                description: 'The IngressClass of the Lintel that serves this site. Default: `lintel`, or where there is no such class, the cluster''s default one.'
                maxLength: 253
                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                type: string
              layer4:
                description: Routes for whole TLS connections whose server name is one of the hosts. What none takes goes on to HTTP.
                items:
                  properties:
                    close:
                      description: 'Action: close the connection.'
                      enum:
                      - true
                      type: boolean
                    match:
                      description: 'The connections that this route is for. Every condition must hold. Default: all connections.'
                      properties:
                        alpn:
                          description: It is TLS, and offers one of these protocols.
                          items:
                            maxLength: 255
                            minLength: 1
                            type: string
                          maxItems: 16
                          minItems: 1
                          type: array
                        bytes:
                          description: The client sends these bytes.
                          oneOf:
                          - required:
                            - text
                          - required:
                            - hex
                          properties:
                            hex:
                              description: The bytes, in hexadecimal.
                              maxLength: 2048
                              pattern: ^([0-9a-fA-F]{2})+$
                              type: string
                            offset:
                              description: 'How many bytes come before them. Default: 0.'
                              maximum: 4096
                              minimum: 0
                              type: integer
                            text:
                              description: The bytes, as text.
                              maxLength: 1024
                              minLength: 1
                              type: string
                          type: object
                        not:
                          description: None of these may match. Each has one condition.
                          items:
                            maxProperties: 1
                            minProperties: 1
                            properties:
                              alpn:
                                description: It is TLS, and offers one of these protocols.
                                items:
                                  maxLength: 255
                                  minLength: 1
                                  type: string
                                maxItems: 16
                                minItems: 1
                                type: array
                              bytes:
                                description: The client sends these bytes.
                                oneOf:
                                - required:
                                  - text
                                - required:
                                  - hex
                                properties:
                                  hex:
                                    description: The bytes, in hexadecimal.
                                    maxLength: 2048
                                    pattern: ^([0-9a-fA-F]{2})+$
                                    type: string
                                  offset:
                                    description: 'How many bytes come before them. Default: 0.'
                                    maximum: 4096
                                    minimum: 0
                                    type: integer
                                  text:
                                    description: The bytes, as text.
                                    maxLength: 1024
                                    minLength: 1
                                    type: string
                                type: object
                              protocol:
                                description: What the client's first bytes look like.
                                enum:
                                - tls
                                - ssh
                                - http
                                - postgres
                                type: string
                              remoteIPs:
                                description: The peer's address, after any PROXY header, is in one of these ranges.
                                items:
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                  type: string
                                maxItems: 4096
                                minItems: 1
                                type: array
                              serverNames:
                                description: It is TLS, for one of these names. `*.example.com` covers one label.
                                items:
                                  maxLength: 253
                                  pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              silentFor:
                                description: The client sends nothing for this long, as in protocols where the server speaks first.
                                maxLength: 32
                                pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                                type: string
                            type: object
                          maxItems: 16
                          minItems: 1
                          type: array
                        protocol:
                          description: What the client's first bytes look like.
                          enum:
                          - tls
                          - ssh
                          - http
                          - postgres
                          type: string
                        remoteIPs:
                          description: The peer's address, after any PROXY header, is in one of these ranges.
                          items:
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                            type: string
                          maxItems: 4096
                          minItems: 1
                          type: array
                        serverNames:
                          description: It is TLS, for one of these names. `*.example.com` covers one label.
                          items:
                            maxLength: 253
                            pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                            type: string
                          maxItems: 256
                          minItems: 1
                          type: array
                        silentFor:
                          description: The client sends nothing for this long, as in protocols where the server speaks first.
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                      type: object
                    proxy:
                      description: 'Action: copy bytes to and from a backend. TLS passes through untouched.'
                      properties:
                        address:
                          description: 'Instead of a Service: `host:port`.'
                          maxLength: 260
                          pattern: ^[^\s/]+:[0-9]{1,5}$
                          type: string
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        proxyProtocol:
                          description: Start each connection with a PROXY header of this version.
                          enum:
                          - v1
                          - v2
                          type: string
                        service:
                          description: The Service to connect to.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, address
                        rule: '(has(self.service) ? 1 : 0) + (has(self.address) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                    sshTunnel:
                      description: 'Action: be an SSH server that only forwards connections (`ssh -L`, `-J` and `-W`), and has no shell.'
                      properties:
                        authorizedKeysSecret:
                          description: A Secret whose key `authorized_keys` lists the public keys that may log in.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        targets:
                          description: All that a client can reach.
                          items:
                            properties:
                              port:
                                description: 'The Service''s port, by number or name. Default: its only port.'
                                maximum: 65535
                                minimum: 1
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                x-kubernetes-int-or-string: true
                              service:
                                description: A Service. Clients ask for it as `SERVICE` or `SERVICE.NAMESPACE`, with the number of its port.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                type: string
                            required:
                            - service
                            type: object
                          maxItems: 64
                          minItems: 1
                          type: array
                      required:
                      - authorizedKeysSecret
                      - targets
                      type: object
                    terminate:
                      description: 'Action: end TLS with the automatic certificate for the server name, and match again on what is inside.'
                      properties:
                        alpn:
                          description: Protocols to accept in the handshake beside HTTP's, such as `postgresql`.
                          items:
                            maxLength: 255
                            minLength: 1
                            type: string
                          maxItems: 16
                          type: array
                        routes:
                          description: Routes for the decrypted bytes, read top-down. What none takes goes on to HTTP.
                          items:
                            properties:
                              close:
                                description: 'Action: close the connection.'
                                enum:
                                - true
                                type: boolean
                              match:
                                description: 'The connections that this route is for. Every condition must hold. Default: all connections.'
                                properties:
                                  alpn:
                                    description: It is TLS, and offers one of these protocols.
                                    items:
                                      maxLength: 255
                                      minLength: 1
                                      type: string
                                    maxItems: 16
                                    minItems: 1
                                    type: array
                                  bytes:
                                    description: The client sends these bytes.
                                    oneOf:
                                    - required:
                                      - text
                                    - required:
                                      - hex
                                    properties:
                                      hex:
                                        description: The bytes, in hexadecimal.
                                        maxLength: 2048
                                        pattern: ^([0-9a-fA-F]{2})+$
                                        type: string
                                      offset:
                                        description: 'How many bytes come before them. Default: 0.'
                                        maximum: 4096
                                        minimum: 0
                                        type: integer
                                      text:
                                        description: The bytes, as text.
                                        maxLength: 1024
                                        minLength: 1
                                        type: string
                                    type: object
                                  not:
                                    description: None of these may match. Each has one condition.
                                    items:
                                      maxProperties: 1
                                      minProperties: 1
                                      properties:
                                        alpn:
                                          description: It is TLS, and offers one of these protocols.
                                          items:
                                            maxLength: 255
                                            minLength: 1
                                            type: string
                                          maxItems: 16
                                          minItems: 1
                                          type: array
                                        bytes:
                                          description: The client sends these bytes.
                                          oneOf:
                                          - required:
                                            - text
                                          - required:
                                            - hex
                                          properties:
                                            hex:
                                              description: The bytes, in hexadecimal.
                                              maxLength: 2048
                                              pattern: ^([0-9a-fA-F]{2})+$
                                              type: string
                                            offset:
                                              description: 'How many bytes come before them. Default: 0.'
                                              maximum: 4096
                                              minimum: 0
                                              type: integer
                                            text:
                                              description: The bytes, as text.
                                              maxLength: 1024
                                              minLength: 1
                                              type: string
                                          type: object
                                        protocol:
                                          description: What the client's first bytes look like.
                                          enum:
                                          - tls
                                          - ssh
                                          - http
                                          - postgres
                                          type: string
                                        remoteIPs:
                                          description: The peer's address, after any PROXY header, is in one of these ranges.
                                          items:
                                            maxLength: 49
                                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                            type: string
                                          maxItems: 4096
                                          minItems: 1
                                          type: array
                                        serverNames:
                                          description: It is TLS, for one of these names. `*.example.com` covers one label.
                                          items:
                                            maxLength: 253
                                            pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                            type: string
                                          maxItems: 256
                                          minItems: 1
                                          type: array
                                        silentFor:
                                          description: The client sends nothing for this long, as in protocols where the server speaks first.
                                          maxLength: 32
                                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                                          type: string
                                      type: object
                                    maxItems: 16
                                    minItems: 1
                                    type: array
                                  protocol:
                                    description: What the client's first bytes look like.
                                    enum:
                                    - tls
                                    - ssh
                                    - http
                                    - postgres
                                    type: string
                                  remoteIPs:
                                    description: The peer's address, after any PROXY header, is in one of these ranges.
                                    items:
                                      maxLength: 49
                                      pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                      type: string
                                    maxItems: 4096
                                    minItems: 1
                                    type: array
                                  serverNames:
                                    description: It is TLS, for one of these names. `*.example.com` covers one label.
                                    items:
                                      maxLength: 253
                                      pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                      type: string
                                    maxItems: 256
                                    minItems: 1
                                    type: array
                                  silentFor:
                                    description: The client sends nothing for this long, as in protocols where the server speaks first.
                                    maxLength: 32
                                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                                    type: string
                                type: object
                              proxy:
                                description: 'Action: copy bytes to and from a backend. TLS passes through untouched.'
                                properties:
                                  address:
                                    description: 'Instead of a Service: `host:port`.'
                                    maxLength: 260
                                    pattern: ^[^\s/]+:[0-9]{1,5}$
                                    type: string
                                  port:
                                    description: 'The Service''s port, by number or name. Default: its only port.'
                                    maximum: 65535
                                    minimum: 1
                                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                    x-kubernetes-int-or-string: true
                                  proxyProtocol:
                                    description: Start each connection with a PROXY header of this version.
                                    enum:
                                    - v1
                                    - v2
                                    type: string
                                  service:
                                    description: The Service to connect to.
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                    type: string
                                type: object
                                x-kubernetes-validations:
                                - message: set exactly one of service, address
                                  rule: '(has(self.service) ? 1 : 0) + (has(self.address) ? 1 : 0) == 1'
                                - message: port needs service
                                  rule: '!has(self.port) || has(self.service)'
                              sshTunnel:
                                description: 'Action: be an SSH server that only forwards connections (`ssh -L`, `-J` and `-W`), and has no shell.'
                                properties:
                                  authorizedKeysSecret:
                                    description: A Secret whose key `authorized_keys` lists the public keys that may log in.
                                    maxLength: 253
                                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                    type: string
                                  targets:
                                    description: All that a client can reach.
                                    items:
                                      properties:
                                        port:
                                          description: 'The Service''s port, by number or name. Default: its only port.'
                                          maximum: 65535
                                          minimum: 1
                                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                          x-kubernetes-int-or-string: true
                                        service:
                                          description: A Service. Clients ask for it as `SERVICE` or `SERVICE.NAMESPACE`, with the number of its port.
                                          maxLength: 253
                                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                          type: string
                                      required:
                                      - service
                                      type: object
                                    maxItems: 64
                                    minItems: 1
                                    type: array
                                required:
                                - authorizedKeysSecret
                                - targets
                                type: object
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of proxy, sshTunnel, close
                              rule: '(has(self.proxy) ? 1 : 0) + (has(self.sshTunnel) ? 1 : 0) + (has(self.close) ? 1 : 0) == 1'
                          maxItems: 32
                          type: array
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of proxy, terminate, sshTunnel, close
                    rule: '(has(self.proxy) ? 1 : 0) + (has(self.terminate) ? 1 : 0) + (has(self.sshTunnel) ? 1 : 0) + (has(self.close) ? 1 : 0) == 1'
                maxItems: 64
                type: array
              listeners:
                description: 'Serve only on these listeners: `http`, `https`, or others from the LintelConfig. Default: all of them.'
                items:
                  maxLength: 253
                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                  type: string
                maxItems: 64
                minItems: 1
                type: array
              rateLimits:
                description: Requests beyond any of these rates get 429. Each replica counts for itself.
                items:
                  properties:
                    burst:
                      description: 'How many may come at once after a quiet time. Default: `requests`.'
                      maximum: 1000000000
                      minimum: 1
                      type: integer
                    key:
                      description: 'Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.'
                      type: string
                    per:
                      description: 'The period. Default: `1s`.'
                      maxLength: 32
                      pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                      type: string
                    requests:
                      description: How many requests are allowed in each period.
                      maximum: 1000000000
                      minimum: 1
                      type: integer
                  required:
                  - requests
                  type: object
                maxItems: 8
                type: array
              replacePath:
                description: Replace the first match of a regular expression in the path.
                properties:
                  regex:
                    description: A regular expression.
                    type: string
                  with:
                    description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                    type: string
                required:
                - regex
                - with
                type: object
              requestHeaders:
                description: Changes to the request's headers. Setting `Host` changes what the backend is told.
                properties:
                  add:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each is added after any that is there. Takes placeholders.
                    type: object
                  default:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                    type: object
                  remove:
                    description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 64
                    type: array
                  replace:
                    description: Replacements within values, after the other changes.
                    items:
                      properties:
                        name:
                          description: The header's name.
                          maxLength: 256
                          pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                          type: string
                        regex:
                          description: A regular expression. Its first match in each value is replaced.
                          type: string
                        with:
                          description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                          type: string
                      required:
                      - name
                      - regex
                      - with
                      type: object
                    maxItems: 64
                    type: array
                  set:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each replaces any that is there. Takes placeholders.
                    type: object
                type: object
              responseHeaders:
                description: Changes to the response's headers. The site's also apply to the redirect to HTTPS.
                properties:
                  add:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each is added after any that is there. Takes placeholders.
                    type: object
                  default:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                    type: object
                  remove:
                    description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                    items:
                      maxLength: 256
                      pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                      type: string
                    maxItems: 64
                    type: array
                  replace:
                    description: Replacements within values, after the other changes.
                    items:
                      properties:
                        name:
                          description: The header's name.
                          maxLength: 256
                          pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                          type: string
                        regex:
                          description: A regular expression. Its first match in each value is replaced.
                          type: string
                        with:
                          description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                          type: string
                      required:
                      - name
                      - regex
                      - with
                      type: object
                    maxItems: 64
                    type: array
                  set:
                    additionalProperties:
                      type: string
                    description: Values by header name. Each replaces any that is there. Takes placeholders.
                    type: object
                type: object
              rewrite:
                description: Replace the path, and also the query if this has a `?`. Takes placeholders.
                maxLength: 4096
                pattern: ^[/{]
                type: string
              routes:
                description: Read top-down. The first matching route with an action answers; one without applies its modifiers and goes on. If none answers, the status is 404.
                items:
                  properties:
                    abort:
                      description: 'Action: close the connection, or reset the stream, with no response.'
                      enum:
                      - true
                      type: boolean
                    accessLog:
                      description: False keeps these requests out of the access log, and true puts them back.
                      type: boolean
                    allowIPs:
                      description: Clients outside these ranges get 403.
                      items:
                        maxLength: 49
                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                        type: string
                      maxItems: 4096
                      minItems: 1
                      type: array
                    basicAuth:
                      description: Ask for a user name and password.
                      properties:
                        keepHeader:
                          description: Pass the `Authorization` header on to the backend. By default it is removed, and `{user}` has the name.
                          type: boolean
                        key:
                          description: 'The key of the htpasswd file. Default: `auth`, or the Secret''s only key.'
                          type: string
                        realm:
                          description: 'The name that browsers may show in their prompt. Default: `restricted`.'
                          maxLength: 256
                          type: string
                        secret:
                          description: A Secret with an htpasswd file, or with the keys `username` and `password`.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - secret
                      type: object
                    bodyLimit:
                      description: 'The largest request body, such as `10Mi`; a larger one gets 413. Default: 0, which is no limit.'
                      maximum: 1000000000000000
                      minimum: 0
                      pattern: ^[0-9]{1,15}(\.[0-9]{1,3})?([kKMGT]i?)?B?$
                      x-kubernetes-int-or-string: true
                    compress:
                      description: Compress responses for clients that accept it. `{}` takes the defaults.
                      properties:
                        encodings:
                          description: 'The encodings to offer, best first. An empty list turns compression off. Default: `zstd`, `br`, `gzip`.'
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                          type: array
                        minSize:
                          description: 'Responses known to be smaller than this are left alone. Default: 512.'
                          maximum: 1000000000000000
                          minimum: 0
                          pattern: ^[0-9]{1,15}(\.[0-9]{1,3})?([kKMGT]i?)?B?$
                          x-kubernetes-int-or-string: true
                        types:
                          description: 'The media types to compress, such as `text/*`. Default: text, JSON, XML, scripts, SVG, WebAssembly and fonts.'
                          items:
                            pattern: ^[^\s/;]+/[^\s/;]+$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                      type: object
                    concurrencyLimit:
                      description: Requests beyond this many at one time get 429. Each replica counts for itself.
                      properties:
                        key:
                          description: 'Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.'
                          type: string
                        requests:
                          description: How many requests may be in progress.
                          maximum: 1000000000
                          minimum: 1
                          type: integer
                      required:
                      - requests
                      type: object
                    cors:
                      description: Let pages from other origins call this one. Preflight requests are answered before any authentication.
                      properties:
                        credentials:
                          description: Let pages send cookies and other credentials.
                          type: boolean
                        exposeHeaders:
                          description: The response headers that pages may read, beyond the ones they always can.
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 64
                          type: array
                        headers:
                          description: 'The request headers that pages may send. Default: any.'
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                        maxAge:
                          description: How long browsers may keep the answer to a preflight request.
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                        methods:
                          description: 'The methods that pages may use. Default: any.'
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 32
                          minItems: 1
                          type: array
                        origins:
                          description: Origins such as `https://app.example.com` or `https://*.example.com`, or `*` for all.
                          items:
                            maxLength: 300
                            pattern: ^(\*|[a-z][-a-z0-9+.]*://[^\s/]+)$
                            type: string
                          maxItems: 64
                          minItems: 1
                          type: array
                      required:
                      - origins
                      type: object
                      x-kubernetes-validations:
                      - message: 'credentials cannot be allowed for every origin: list the origins'
                        rule: '!has(self.credentials) || !self.credentials || !(''*'' in self.origins)'
                    denyIPs:
                      description: Clients in these ranges get 403.
                      items:
                        maxLength: 49
                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                        type: string
                      maxItems: 4096
                      type: array
                    errorPages:
                      description: Responses to send instead of errors. The first that lists the status is used.
                      items:
                        properties:
                          files:
                            description: Answer with a file, under the status of the error.
                            properties:
                              configMap:
                                description: A ConfigMap whose keys are the files' names.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                type: string
                              dotfiles:
                                description: Also serve names that start with a dot, such as `.git`. Only `.well-known` is served otherwise.
                                type: boolean
                              index:
                                description: 'The files that stand for a folder. Default: `index.html`.'
                                items:
                                  pattern: ^[^/]+$
                                  type: string
                                maxItems: 16
                                type: array
                              precompressed:
                                description: Serve `NAME.zst`, `NAME.br` or `NAME.gz` in place of `NAME` to clients that accept it, best first.
                                items:
                                  enum:
                                  - zstd
                                  - br
                                  - gzip
                                  type: string
                                maxItems: 3
                                type: array
                              root:
                                description: A folder in Lintel's pod, under one of the LintelConfig's `fileRoots`. It can contain `{host}`.
                                maxLength: 4096
                                minLength: 1
                                type: string
                              tryFiles:
                                description: 'Paths to try, of which the first that exists is served: `["{path}", /index.html]` suits a single-page application. Takes placeholders. Default: `{path}`.'
                                items:
                                  type: string
                                maxItems: 16
                                minItems: 1
                                type: array
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of configMap, root
                              rule: '(has(self.configMap) ? 1 : 0) + (has(self.root) ? 1 : 0) == 1'
                          fromBackends:
                            description: Also replace responses that a backend sent. By default only Lintel's own errors are replaced.
                            type: boolean
                          proxy:
                            description: Answer with what a GET of another backend gives, under the status of the error.
                            properties:
                              port:
                                description: 'The Service''s port, by number or name. Default: its only port.'
                                maximum: 65535
                                minimum: 1
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                x-kubernetes-int-or-string: true
                              service:
                                description: A Service in the Site's namespace.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                type: string
                              url:
                                description: 'Instead of a Service: a URL.'
                                maxLength: 2048
                                pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                                type: string
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of service, url
                              rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) == 1'
                            - message: port needs service
                              rule: '!has(self.port) || has(self.service)'
                          redirect:
                            description: Answer with a redirect.
                            properties:
                              status:
                                description: 'Default: 302.'
                                enum:
                                - 301
                                - 302
                                - 303
                                - 307
                                - 308
                                maximum: 65535
                                minimum: 0
                                type: integer
                              to:
                                description: 'A URL or a path. Takes placeholders: `https://example.com{uri}` keeps the path and query.'
                                maxLength: 4096
                                minLength: 1
                                type: string
                            required:
                            - to
                            type: object
                          respond:
                            description: Answer with a fixed response.
                            properties:
                              body:
                                description: Takes placeholders, whose values are not escaped for HTML or JSON.
                                type: string
                              contentType:
                                description: 'Default: `application/json` if the body is JSON, or else `text/plain; charset=utf-8`.'
                                type: string
                              status:
                                description: 'Default: 200, or in an error page the status of the error.'
                                maximum: 599
                                minimum: 200
                                type: integer
                            type: object
                          rewrite:
                            description: The path of the page, for `files` and `proxy`. Takes placeholders, such as `{error.status}`.
                            maxLength: 4096
                            pattern: ^[/{]
                            type: string
                          statuses:
                            description: 'The statuses that this page is for, such as `404` and `5xx`. Default: all from 400.'
                            items:
                              maximum: 599
                              minimum: 400
                              pattern: ^[45](xx|[0-9][0-9])$
                              x-kubernetes-int-or-string: true
                            maxItems: 64
                            minItems: 1
                            type: array
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of respond, redirect, files, proxy
                          rule: '(has(self.respond) ? 1 : 0) + (has(self.redirect) ? 1 : 0) + (has(self.files) ? 1 : 0) + (has(self.proxy) ? 1 : 0) == 1'
                      maxItems: 16
                      type: array
                    fastcgi:
                      description: 'Action: send the request to a FastCGI server.'
                      properties:
                        address:
                          description: 'Instead of a Service: `host:port`.'
                          maxLength: 260
                          pattern: ^[^\s/]+:[0-9]{1,5}$
                          type: string
                        params:
                          additionalProperties:
                            type: string
                          description: Parameters by name, such as `SCRIPT_FILENAME`, beside the standard ones of CGI. Takes placeholders.
                          type: object
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        service:
                          description: The Service of the FastCGI server.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, address
                        rule: '(has(self.service) ? 1 : 0) + (has(self.address) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                    files:
                      description: 'Action: serve static files.'
                      properties:
                        configMap:
                          description: A ConfigMap whose keys are the files' names.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        dotfiles:
                          description: Also serve names that start with a dot, such as `.git`. Only `.well-known` is served otherwise.
                          type: boolean
                        index:
                          description: 'The files that stand for a folder. Default: `index.html`.'
                          items:
                            pattern: ^[^/]+$
                            type: string
                          maxItems: 16
                          type: array
                        precompressed:
                          description: Serve `NAME.zst`, `NAME.br` or `NAME.gz` in place of `NAME` to clients that accept it, best first.
                          items:
                            enum:
                            - zstd
                            - br
                            - gzip
                            type: string
                          maxItems: 3
                          type: array
                        root:
                          description: A folder in Lintel's pod, under one of the LintelConfig's `fileRoots`. It can contain `{host}`.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        tryFiles:
                          description: 'Paths to try, of which the first that exists is served: `["{path}", /index.html]` suits a single-page application. Takes placeholders. Default: `{path}`.'
                          items:
                            type: string
                          maxItems: 16
                          minItems: 1
                          type: array
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of configMap, root
                        rule: '(has(self.configMap) ? 1 : 0) + (has(self.root) ? 1 : 0) == 1'
                    forwardAuth:
                      description: Ask another service whether to let the request in.
                      properties:
                        copyHeaders:
                          description: Headers of its 2xx answer to put on the request. The client's own are always removed.
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 64
                          type: array
                        path:
                          description: 'The path and query to ask for. Takes placeholders. Default: the URL''s path, or `/`.'
                          maxLength: 4096
                          pattern: ^/
                          type: string
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        requestHeaders:
                          description: Changes to the headers that it gets.
                          properties:
                            add:
                              additionalProperties:
                                type: string
                              description: Values by header name. Each is added after any that is there. Takes placeholders.
                              type: object
                            default:
                              additionalProperties:
                                type: string
                              description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                              type: object
                            remove:
                              description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                              items:
                                maxLength: 256
                                pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                                type: string
                              maxItems: 64
                              type: array
                            replace:
                              description: Replacements within values, after the other changes.
                              items:
                                properties:
                                  name:
                                    description: The header's name.
                                    maxLength: 256
                                    pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                                    type: string
                                  regex:
                                    description: A regular expression. Its first match in each value is replaced.
                                    type: string
                                  with:
                                    description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                                    type: string
                                required:
                                - name
                                - regex
                                - with
                                type: object
                              maxItems: 64
                              type: array
                            set:
                              additionalProperties:
                                type: string
                              description: Values by header name. Each replaces any that is there. Takes placeholders.
                              type: object
                          type: object
                        service:
                          description: The Service that decides. It gets a GET with the client's headers, `X-Forwarded-Method` and `X-Forwarded-Uri`. A 2xx lets the request in, and any other answer is sent to the client.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        signIn:
                          description: Where to redirect the client if the answer is 401. Takes placeholders.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        tls:
                          description: Use TLS towards the Service, or change how an `https` URL is verified.
                          properties:
                            ca:
                              description: 'The CA certificates to trust. Default: the public ones.'
                              properties:
                                configMap:
                                  description: A ConfigMap that holds them as PEM.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                                crlKey:
                                  description: 'The key of their revocation lists, as PEM or DER. Default: `ca.crl`, if there is such a key.'
                                  type: string
                                key:
                                  description: 'The key in it. Default: `ca.crt`.'
                                  type: string
                                secret:
                                  description: A Secret that holds them as PEM.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set exactly one of secret, configMap
                                rule: '(has(self.secret) ? 1 : 0) + (has(self.configMap) ? 1 : 0) == 1'
                            clientSecret:
                              description: A `kubernetes.io/tls` Secret with a certificate to show to the backend.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            insecureSkipVerify:
                              description: Accept any certificate.
                              type: boolean
                            serverName:
                              description: 'The name sent as SNI and expected in the certificate. Default: the URL''s host, or `SERVICE.NAMESPACE.svc`.'
                              maxLength: 253
                              pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: ca has no effect with insecureSkipVerify
                            rule: '!has(self.ca) || !has(self.insecureSkipVerify) || !self.insecureSkipVerify'
                        url:
                          description: 'Instead of a Service: the URL that decides.'
                          maxLength: 2048
                          pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, url
                        rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                    hsts:
                      description: Send `Strict-Transport-Security` over HTTPS. `{}` takes the defaults.
                      properties:
                        includeSubdomains:
                          description: Also for every subdomain.
                          type: boolean
                        maxAge:
                          description: 'How long browsers refuse plain HTTP. Default: `365d`.'
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                        preload:
                          description: Consent to browsers' preload lists.
                          type: boolean
                      type: object
                    match:
                      description: 'The requests that this route is for. Every condition must hold. Default: all requests.'
                      properties:
                        anyOf:
                          description: At least one of these must match. Each is a set of conditions like this one, and can have `not`.
                          items:
                            minProperties: 1
                            properties:
                              clientIPs:
                                description: The client's address, as trusted proxies report it, is in one of these ranges.
                                items:
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                  type: string
                                maxItems: 4096
                                minItems: 1
                                type: array
                              cookies:
                                description: Cookies, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              expression:
                                description: A CEL expression over the placeholders' names, such as `method == 'POST' && 'x-debug' in header`.
                                maxLength: 2048
                                minLength: 1
                                type: string
                              headers:
                                description: Request headers, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              hosts:
                                description: The host is one of these. `*.example.com` covers one label.
                                items:
                                  maxLength: 253
                                  pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              methods:
                                description: The method is one of these.
                                items:
                                  maxLength: 256
                                  pattern: ^[A-Z][-A-Z_]*$
                                  type: string
                                maxItems: 32
                                minItems: 1
                                type: array
                              not:
                                description: None of these may match.
                                items:
                                  minProperties: 1
                                  properties:
                                    clientIPs:
                                      description: The client's address, as trusted proxies report it, is in one of these ranges.
                                      items:
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                        type: string
                                      maxItems: 4096
                                      minItems: 1
                                      type: array
                                    cookies:
                                      description: Cookies, all of which must match.
                                      items:
                                        not:
                                          required:
                                          - regex
                                          - value
                                        properties:
                                          name:
                                            description: Its name. With no `value` or `regex`, it only has to be present.
                                            maxLength: 256
                                            minLength: 1
                                            type: string
                                          regex:
                                            description: A regular expression found in its value.
                                            type: string
                                          value:
                                            description: Its exact value.
                                            type: string
                                        required:
                                        - name
                                        type: object
                                      maxItems: 32
                                      minItems: 1
                                      type: array
                                    expression:
                                      description: A CEL expression over the placeholders' names, such as `method == 'POST' && 'x-debug' in header`.
                                      maxLength: 2048
                                      minLength: 1
                                      type: string
                                    headers:
                                      description: Request headers, all of which must match.
                                      items:
                                        not:
                                          required:
                                          - regex
                                          - value
                                        properties:
                                          name:
                                            description: Its name. With no `value` or `regex`, it only has to be present.
                                            maxLength: 256
                                            minLength: 1
                                            type: string
                                          regex:
                                            description: A regular expression found in its value.
                                            type: string
                                          value:
                                            description: Its exact value.
                                            type: string
                                        required:
                                        - name
                                        type: object
                                      maxItems: 32
                                      minItems: 1
                                      type: array
                                    hosts:
                                      description: The host is one of these. `*.example.com` covers one label.
                                      items:
                                        maxLength: 253
                                        pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                        type: string
                                      maxItems: 256
                                      minItems: 1
                                      type: array
                                    methods:
                                      description: The method is one of these.
                                      items:
                                        maxLength: 256
                                        pattern: ^[A-Z][-A-Z_]*$
                                        type: string
                                      maxItems: 32
                                      minItems: 1
                                      type: array
                                    path:
                                      description: The path, with case. `/a` is exact. `/a/*` is `/a` and all under it. `*` at either end stands for anything, as in `/a*` and `*.png`; elsewhere it stays within one segment, and `**` does not.
                                      maxLength: 2048
                                      pattern: ^[/*]
                                      type: string
                                    pathRegex:
                                      description: A regular expression found in the decoded path. Directly under `match`, its groups are `{re.1}` and `{re.name}`.
                                      maxLength: 4096
                                      minLength: 1
                                      type: string
                                    paths:
                                      description: Several paths, written like `path`. One must match.
                                      items:
                                        maxLength: 2048
                                        pattern: ^[/*]
                                        type: string
                                      maxItems: 256
                                      minItems: 1
                                      type: array
                                    protocol:
                                      description: 'How the request came: `http` (without TLS), `https`, an HTTP version, `grpc` or `websocket`.'
                                      enum:
                                      - http
                                      - https
                                      - http1
                                      - http2
                                      - http3
                                      - grpc
                                      - websocket
                                      type: string
                                    query:
                                      description: Query parameters, all of which must match.
                                      items:
                                        not:
                                          required:
                                          - regex
                                          - value
                                        properties:
                                          name:
                                            description: Its name. With no `value` or `regex`, it only has to be present.
                                            maxLength: 256
                                            minLength: 1
                                            type: string
                                          regex:
                                            description: A regular expression found in its value.
                                            type: string
                                          value:
                                            description: Its exact value.
                                            type: string
                                        required:
                                        - name
                                        type: object
                                      maxItems: 32
                                      minItems: 1
                                      type: array
                                    remoteIPs:
                                      description: The address of the connection's peer is in one of these ranges.
                                      items:
                                        maxLength: 49
                                        pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                        type: string
                                      maxItems: 4096
                                      minItems: 1
                                      type: array
                                  type: object
                                maxItems: 8
                                minItems: 1
                                type: array
                              path:
                                description: The path, with case. `/a` is exact. `/a/*` is `/a` and all under it. `*` at either end stands for anything, as in `/a*` and `*.png`; elsewhere it stays within one segment, and `**` does not.
                                maxLength: 2048
                                pattern: ^[/*]
                                type: string
                              pathRegex:
                                description: A regular expression found in the decoded path. Directly under `match`, its groups are `{re.1}` and `{re.name}`.
                                maxLength: 4096
                                minLength: 1
                                type: string
                              paths:
                                description: Several paths, written like `path`. One must match.
                                items:
                                  maxLength: 2048
                                  pattern: ^[/*]
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              protocol:
                                description: 'How the request came: `http` (without TLS), `https`, an HTTP version, `grpc` or `websocket`.'
                                enum:
                                - http
                                - https
                                - http1
                                - http2
                                - http3
                                - grpc
                                - websocket
                                type: string
                              query:
                                description: Query parameters, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              remoteIPs:
                                description: The address of the connection's peer is in one of these ranges.
                                items:
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                  type: string
                                maxItems: 4096
                                minItems: 1
                                type: array
                            type: object
                          maxItems: 32
                          minItems: 1
                          type: array
                        clientIPs:
                          description: The client's address, as trusted proxies report it, is in one of these ranges.
                          items:
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                            type: string
                          maxItems: 4096
                          minItems: 1
                          type: array
                        cookies:
                          description: Cookies, all of which must match.
                          items:
                            not:
                              required:
                              - regex
                              - value
                            properties:
                              name:
                                description: Its name. With no `value` or `regex`, it only has to be present.
                                maxLength: 256
                                minLength: 1
                                type: string
                              regex:
                                description: A regular expression found in its value.
                                type: string
                              value:
                                description: Its exact value.
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 32
                          minItems: 1
                          type: array
                        expression:
                          description: A CEL expression over the placeholders' names, such as `method == 'POST' && 'x-debug' in header`.
                          maxLength: 2048
                          minLength: 1
                          type: string
                        headers:
                          description: Request headers, all of which must match.
                          items:
                            not:
                              required:
                              - regex
                              - value
                            properties:
                              name:
                                description: Its name. With no `value` or `regex`, it only has to be present.
                                maxLength: 256
                                minLength: 1
                                type: string
                              regex:
                                description: A regular expression found in its value.
                                type: string
                              value:
                                description: Its exact value.
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 32
                          minItems: 1
                          type: array
                        hosts:
                          description: The host is one of these. `*.example.com` covers one label.
                          items:
                            maxLength: 253
                            pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                            type: string
                          maxItems: 256
                          minItems: 1
                          type: array
                        methods:
                          description: The method is one of these.
                          items:
                            maxLength: 256
                            pattern: ^[A-Z][-A-Z_]*$
                            type: string
                          maxItems: 32
                          minItems: 1
                          type: array
                        not:
                          description: None of these may match. Each is a set of conditions like this one.
                          items:
                            minProperties: 1
                            properties:
                              clientIPs:
                                description: The client's address, as trusted proxies report it, is in one of these ranges.
                                items:
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                  type: string
                                maxItems: 4096
                                minItems: 1
                                type: array
                              cookies:
                                description: Cookies, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              expression:
                                description: A CEL expression over the placeholders' names, such as `method == 'POST' && 'x-debug' in header`.
                                maxLength: 2048
                                minLength: 1
                                type: string
                              headers:
                                description: Request headers, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              hosts:
                                description: The host is one of these. `*.example.com` covers one label.
                                items:
                                  maxLength: 253
                                  pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              methods:
                                description: The method is one of these.
                                items:
                                  maxLength: 256
                                  pattern: ^[A-Z][-A-Z_]*$
                                  type: string
                                maxItems: 32
                                minItems: 1
                                type: array
                              path:
                                description: The path, with case. `/a` is exact. `/a/*` is `/a` and all under it. `*` at either end stands for anything, as in `/a*` and `*.png`; elsewhere it stays within one segment, and `**` does not.
                                maxLength: 2048
                                pattern: ^[/*]
                                type: string
                              pathRegex:
                                description: A regular expression found in the decoded path. Directly under `match`, its groups are `{re.1}` and `{re.name}`.
                                maxLength: 4096
                                minLength: 1
                                type: string
                              paths:
                                description: Several paths, written like `path`. One must match.
                                items:
                                  maxLength: 2048
                                  pattern: ^[/*]
                                  type: string
                                maxItems: 256
                                minItems: 1
                                type: array
                              protocol:
                                description: 'How the request came: `http` (without TLS), `https`, an HTTP version, `grpc` or `websocket`.'
                                enum:
                                - http
                                - https
                                - http1
                                - http2
                                - http3
                                - grpc
                                - websocket
                                type: string
                              query:
                                description: Query parameters, all of which must match.
                                items:
                                  not:
                                    required:
                                    - regex
                                    - value
                                  properties:
                                    name:
                                      description: Its name. With no `value` or `regex`, it only has to be present.
                                      maxLength: 256
                                      minLength: 1
                                      type: string
                                    regex:
                                      description: A regular expression found in its value.
                                      type: string
                                    value:
                                      description: Its exact value.
                                      type: string
                                  required:
                                  - name
                                  type: object
                                maxItems: 32
                                minItems: 1
                                type: array
                              remoteIPs:
                                description: The address of the connection's peer is in one of these ranges.
                                items:
                                  maxLength: 49
                                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                                  type: string
                                maxItems: 4096
                                minItems: 1
                                type: array
                            type: object
                          maxItems: 32
                          minItems: 1
                          type: array
                        path:
                          description: The path, with case. `/a` is exact. `/a/*` is `/a` and all under it. `*` at either end stands for anything, as in `/a*` and `*.png`; elsewhere it stays within one segment, and `**` does not.
                          maxLength: 2048
                          pattern: ^[/*]
                          type: string
                        pathRegex:
                          description: A regular expression found in the decoded path. Directly under `match`, its groups are `{re.1}` and `{re.name}`.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        paths:
                          description: Several paths, written like `path`. One must match.
                          items:
                            maxLength: 2048
                            pattern: ^[/*]
                            type: string
                          maxItems: 256
                          minItems: 1
                          type: array
                        protocol:
                          description: 'How the request came: `http` (without TLS), `https`, an HTTP version, `grpc` or `websocket`.'
                          enum:
                          - http
                          - https
                          - http1
                          - http2
                          - http3
                          - grpc
                          - websocket
                          type: string
                        query:
                          description: Query parameters, all of which must match.
                          items:
                            not:
                              required:
                              - regex
                              - value
                            properties:
                              name:
                                description: Its name. With no `value` or `regex`, it only has to be present.
                                maxLength: 256
                                minLength: 1
                                type: string
                              regex:
                                description: A regular expression found in its value.
                                type: string
                              value:
                                description: Its exact value.
                                type: string
                            required:
                            - name
                            type: object
                          maxItems: 32
                          minItems: 1
                          type: array
                        remoteIPs:
                          description: The address of the connection's peer is in one of these ranges.
                          items:
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                            type: string
                          maxItems: 4096
                          minItems: 1
                          type: array
                      type: object
                      x-kubernetes-validations:
                      - message: set at most one of path, paths, pathRegex
                        rule: '(has(self.path) ? 1 : 0) + (has(self.paths) ? 1 : 0) + (has(self.pathRegex) ? 1 : 0) <= 1'
                    php:
                      description: 'Action: run a PHP application on php-fpm.'
                      properties:
                        address:
                          description: 'Instead of a Service: `host:port`.'
                          maxLength: 260
                          pattern: ^[^\s/]+:[0-9]{1,5}$
                          type: string
                        files:
                          description: The same folder as Lintel sees it. With this, Lintel serves the files that are not scripts, and runs only scripts that exist.
                          properties:
                            configMap:
                              description: A ConfigMap whose keys are the files' names.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            dotfiles:
                              description: Also serve names that start with a dot, such as `.git`. Only `.well-known` is served otherwise.
                              type: boolean
                            index:
                              description: 'The files that stand for a folder. Default: `index.html`.'
                              items:
                                pattern: ^[^/]+$
                                type: string
                              maxItems: 16
                              type: array
                            precompressed:
                              description: Serve `NAME.zst`, `NAME.br` or `NAME.gz` in place of `NAME` to clients that accept it, best first.
                              items:
                                enum:
                                - zstd
                                - br
                                - gzip
                                type: string
                              maxItems: 3
                              type: array
                            root:
                              description: A folder in Lintel's pod, under one of the LintelConfig's `fileRoots`. It can contain `{host}`.
                              maxLength: 4096
                              minLength: 1
                              type: string
                            tryFiles:
                              description: 'Paths to try, of which the first that exists is served: `["{path}", /index.html]` suits a single-page application. Takes placeholders. Default: `{path}`.'
                              items:
                                type: string
                              maxItems: 16
                              minItems: 1
                              type: array
                          type: object
                          x-kubernetes-validations:
                          - message: set exactly one of configMap, root
                            rule: '(has(self.configMap) ? 1 : 0) + (has(self.root) ? 1 : 0) == 1'
                        index:
                          description: 'The script for paths that name no script or file, and with `files` for each folder that has one. Default: `index.php`.'
                          pattern: ^[^/]+$
                          type: string
                        params:
                          additionalProperties:
                            type: string
                          description: More FastCGI parameters by name, which PHP shows in `$_SERVER`. Takes placeholders.
                          type: object
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        root:
                          description: The folder of the scripts, as php-fpm sees it. It can contain `{host}`.
                          maxLength: 4096
                          minLength: 1
                          type: string
                        service:
                          description: The Service of php-fpm.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                      required:
                      - root
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, address
                        rule: '(has(self.service) ? 1 : 0) + (has(self.address) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                    proxy:
                      description: 'Action: send the request to a Service or a URL.'
                      properties:
                        backends:
                          description: 'Instead of one Service or URL: several, which share the requests by weight.'
                          items:
                            properties:
                              port:
                                description: 'The Service''s port, by number or name. Default: its only port.'
                                maximum: 65535
                                minimum: 1
                                pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                                x-kubernetes-int-or-string: true
                              service:
                                description: A Service in the Site's namespace.
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                type: string
                              url:
                                description: 'Instead of a Service: a URL.'
                                maxLength: 2048
                                pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                                type: string
                              weight:
                                description: 'Its share, against the sum of the weights. Default: 1.'
                                maximum: 1000000
                                minimum: 0
                                type: integer
                            type: object
                            x-kubernetes-validations:
                            - message: set exactly one of service, url
                              rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) == 1'
                            - message: port needs service
                              rule: '!has(self.port) || has(self.service)'
                          maxItems: 32
                          minItems: 1
                          type: array
                        balance:
                          description: 'How a pod is chosen. `hash` sends equal keys to the same pod, on every replica. Default: `roundRobin`.'
                          enum:
                          - roundRobin
                          - leastRequests
                          - hash
                          type: string
                        hashKey:
                          description: 'The key for `balance: hash`. Takes placeholders. Default: `{client_ip}`.'
                          type: string
                        healthCheck:
                          description: Probe each pod, and stop using those that answer badly.
                          properties:
                            fails:
                              description: 'Failures in a row that take a pod out. Default: 2.'
                              maximum: 100
                              minimum: 1
                              type: integer
                            host:
                              description: 'The `Host` to send. Default: the URL''s host, or the pod''s address.'
                              maxLength: 253
                              pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                              type: string
                            interval:
                              description: 'The time between probes, at least `100ms`. Default: `10s`.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                            passes:
                              description: 'Passes in a row that bring it back. Default: 1.'
                              maximum: 100
                              minimum: 1
                              type: integer
                            path:
                              description: The path and query to GET.
                              maxLength: 2048
                              pattern: ^/\S*$
                              type: string
                            statuses:
                              description: 'The statuses that pass. Default: any 2xx.'
                              items:
                                maximum: 599
                                minimum: 200
                                type: integer
                              maxItems: 32
                              type: array
                            timeout:
                              description: 'The limit for each probe. Default: `5s`.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                          required:
                          - path
                          type: object
                        port:
                          description: 'The Service''s port, by number or name. Default: its only port.'
                          maximum: 65535
                          minimum: 1
                          pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                          x-kubernetes-int-or-string: true
                        protocol:
                          description: 'The HTTP version towards the backend. Default: what the Service port''s `appProtocol` says, or else `http2` for gRPC and `http1` for the rest.'
                          enum:
                          - http1
                          - http2
                          type: string
                        proxyProtocol:
                          description: Start each connection with a PROXY header of this version.
                          enum:
                          - v1
                          - v2
                          type: string
                        retries:
                          description: Try again after failures. Without this, only requests that are certainly safe to repeat are.
                          properties:
                            attempts:
                              description: Tries after the first. 0 turns off all retries.
                              maximum: 10
                              minimum: 0
                              type: integer
                            backoff:
                              description: 'The wait between tries. Default: none.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                            nonIdempotent:
                              description: Also repeat a POST or PATCH that the backend may have acted on.
                              type: boolean
                            statuses:
                              description: Statuses that count as failures, beside connection errors and timeouts.
                              items:
                                maximum: 599
                                minimum: 400
                                type: integer
                              maxItems: 32
                              type: array
                            timeout:
                              description: 'The limit for each try. Default: none.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                          required:
                          - attempts
                          type: object
                        service:
                          description: A Service in the Site's namespace. Requests go straight to its pods, with the client's `Host`.
                          maxLength: 253
                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                          type: string
                        stickyCookie:
                          description: Keep each client on one pod with a cookie. `{}` takes the defaults.
                          properties:
                            maxAge:
                              description: 'How long browsers keep it. Default: until they close.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                            name:
                              description: 'The cookie''s name. Default: one that is this route''s own.'
                              maxLength: 256
                              pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                              type: string
                            sameSite:
                              description: 'Its `SameSite` attribute. Default: none is sent.'
                              enum:
                              - strict
                              - lax
                              - none
                              type: string
                          type: object
                        tls:
                          description: Use TLS towards a Service, or change how an `https` URL is verified.
                          properties:
                            ca:
                              description: 'The CA certificates to trust. Default: the public ones.'
                              properties:
                                configMap:
                                  description: A ConfigMap that holds them as PEM.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                                crlKey:
                                  description: 'The key of their revocation lists, as PEM or DER. Default: `ca.crl`, if there is such a key.'
                                  type: string
                                key:
                                  description: 'The key in it. Default: `ca.crt`.'
                                  type: string
                                secret:
                                  description: A Secret that holds them as PEM.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                              type: object
                              x-kubernetes-validations:
                              - message: set exactly one of secret, configMap
                                rule: '(has(self.secret) ? 1 : 0) + (has(self.configMap) ? 1 : 0) == 1'
                            clientSecret:
                              description: A `kubernetes.io/tls` Secret with a certificate to show to the backend.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            insecureSkipVerify:
                              description: Accept any certificate.
                              type: boolean
                            serverName:
                              description: 'The name sent as SNI and expected in the certificate. Default: the URL''s host, or `SERVICE.NAMESPACE.svc`.'
                              maxLength: 253
                              pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                              type: string
                          type: object
                          x-kubernetes-validations:
                          - message: ca has no effect with insecureSkipVerify
                            rule: '!has(self.ca) || !has(self.insecureSkipVerify) || !self.insecureSkipVerify'
                        url:
                          description: 'Instead of a Service: a URL. It gets its own name as `Host` and SNI, its certificate is verified, and its path goes before the request''s.'
                          maxLength: 2048
                          pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                          type: string
                      type: object
                      x-kubernetes-validations:
                      - message: set exactly one of service, url, backends
                        rule: '(has(self.service) ? 1 : 0) + (has(self.url) ? 1 : 0) + (has(self.backends) ? 1 : 0) == 1'
                      - message: port needs service
                        rule: '!has(self.port) || has(self.service)'
                      - message: 'hashKey needs balance: hash'
                        rule: '!has(self.hashKey) || (has(self.balance) && self.balance == ''hash'')'
                    rateLimits:
                      description: Requests beyond any of these rates get 429. Each replica counts for itself.
                      items:
                        properties:
                          burst:
                            description: 'How many may come at once after a quiet time. Default: `requests`.'
                            maximum: 1000000000
                            minimum: 1
                            type: integer
                          key:
                            description: 'Requests with the same key are counted together. Takes placeholders. Default: `{client_ip}`.'
                            type: string
                          per:
                            description: 'The period. Default: `1s`.'
                            maxLength: 32
                            pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                            type: string
                          requests:
                            description: How many requests are allowed in each period.
                            maximum: 1000000000
                            minimum: 1
                            type: integer
                        required:
                        - requests
                        type: object
                      maxItems: 8
                      type: array
                    redirect:
                      description: 'Action: answer with a redirect.'
                      properties:
                        status:
                          description: 'Default: 302.'
                          enum:
                          - 301
                          - 302
                          - 303
                          - 307
                          - 308
                          maximum: 65535
                          minimum: 0
                          type: integer
                        to:
                          description: 'A URL or a path. Takes placeholders: `https://example.com{uri}` keeps the path and query.'
                          maxLength: 4096
                          minLength: 1
                          type: string
                      required:
                      - to
                      type: object
                    replacePath:
                      description: Replace the first match of a regular expression in the path.
                      properties:
                        regex:
                          description: A regular expression.
                          type: string
                        with:
                          description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                          type: string
                      required:
                      - regex
                      - with
                      type: object
                    requestHeaders:
                      description: Changes to the request's headers. Setting `Host` changes what the backend is told.
                      properties:
                        add:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each is added after any that is there. Takes placeholders.
                          type: object
                        default:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                          type: object
                        remove:
                          description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 64
                          type: array
                        replace:
                          description: Replacements within values, after the other changes.
                          items:
                            properties:
                              name:
                                description: The header's name.
                                maxLength: 256
                                pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                                type: string
                              regex:
                                description: A regular expression. Its first match in each value is replaced.
                                type: string
                              with:
                                description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                                type: string
                            required:
                            - name
                            - regex
                            - with
                            type: object
                          maxItems: 64
                          type: array
                        set:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each replaces any that is there. Takes placeholders.
                          type: object
                      type: object
                    respond:
                      description: 'Action: answer with a fixed response.'
                      properties:
                        body:
                          description: Takes placeholders, whose values are not escaped for HTML or JSON.
                          type: string
                        contentType:
                          description: 'Default: `application/json` if the body is JSON, or else `text/plain; charset=utf-8`.'
                          type: string
                        status:
                          description: 'Default: 200, or in an error page the status of the error.'
                          maximum: 599
                          minimum: 200
                          type: integer
                      type: object
                    responseHeaders:
                      description: Changes to the response's headers. The site's also apply to the redirect to HTTPS.
                      properties:
                        add:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each is added after any that is there. Takes placeholders.
                          type: object
                        default:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each is set only where the header is absent. Takes placeholders.
                          type: object
                        remove:
                          description: Headers to remove, before the other changes. `X-Debug-*` removes all that start so.
                          items:
                            maxLength: 256
                            pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                            type: string
                          maxItems: 64
                          type: array
                        replace:
                          description: Replacements within values, after the other changes.
                          items:
                            properties:
                              name:
                                description: The header's name.
                                maxLength: 256
                                pattern: ^[-A-Za-z0-9!#$%&'*+.^_`|~]+$
                                type: string
                              regex:
                                description: A regular expression. Its first match in each value is replaced.
                                type: string
                              with:
                                description: The new text. Takes placeholders, with the expression's groups as `{re.1}`.
                                type: string
                            required:
                            - name
                            - regex
                            - with
                            type: object
                          maxItems: 64
                          type: array
                        set:
                          additionalProperties:
                            type: string
                          description: Values by header name. Each replaces any that is there. Takes placeholders.
                          type: object
                      type: object
                    rewrite:
                      description: Replace the path, and also the query if this has a `?`. Takes placeholders.
                      maxLength: 4096
                      pattern: ^[/{]
                      type: string
                    stripPrefix:
                      description: Remove these leading segments from the path, if it has them.
                      maxLength: 2048
                      pattern: ^/[^*]*$
                      type: string
                    stripSuffix:
                      description: Remove this text from the end of the path, if it is there.
                      maxLength: 2048
                      minLength: 1
                      type: string
                    timeouts:
                      description: How long to wait for backends.
                      properties:
                        connect:
                          description: The longest wait for a connection.
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                        read:
                          description: The longest wait for the backend to send anything. A steady transfer never reaches it.
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                        request:
                          description: 'The limit for the whole exchange, retries included. Default: none.'
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                        send:
                          description: The longest wait for the backend to take more of the request.
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                      type: object
                    tracing:
                      description: How these requests are traced, if the LintelConfig has `tracing`. `{}` opts in.
                      properties:
                        enabled:
                          description: 'False leaves these requests untraced, and their trace headers as they came. Default: true.'
                          type: boolean
                        spanName:
                          description: 'The name of the request''s span, in which placeholders for the method, scheme, host, port, protocol and path may stand. Default: the method and the route''s path, such as `GET /api/*`.'
                          maxLength: 256
                          minLength: 1
                          type: string
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set at most one of proxy, respond, redirect, files, php, fastcgi, abort
                    rule: '(has(self.proxy) ? 1 : 0) + (has(self.respond) ? 1 : 0) + (has(self.redirect) ? 1 : 0) + (has(self.files) ? 1 : 0) + (has(self.php) ? 1 : 0) + (has(self.fastcgi) ? 1 : 0) + (has(self.abort) ? 1 : 0) <= 1'
                maxItems: 2048
                type: array
              stripPrefix:
                description: Remove these leading segments from the path, if it has them.
                maxLength: 2048
                pattern: ^/[^*]*$
                type: string
              stripSuffix:
                description: Remove this text from the end of the path, if it is there.
                maxLength: 2048
                minLength: 1
                type: string
              timeouts:
                description: How long to wait for backends.
                properties:
                  connect:
                    description: The longest wait for a connection.
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                  read:
                    description: The longest wait for the backend to send anything. A steady transfer never reaches it.
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                  request:
                    description: 'The limit for the whole exchange, retries included. Default: none.'
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                  send:
                    description: The longest wait for the backend to take more of the request.
                    maxLength: 32
                    pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                    type: string
                type: object
              tls:
                description: 'Certificates and TLS settings. Default: an automatic certificate, and a redirect from HTTP.'
                properties:
                  alpn:
                    description: 'The protocols offered in the handshake, best first. Default: `h2`, `http/1.1`.'
                    items:
                      maxLength: 255
                      minLength: 1
                      type: string
                    maxItems: 16
                    minItems: 1
                    type: array
                  clientCertificates:
                    description: Ask clients for a certificate.
                    properties:
                      ca:
                        description: The CA certificates that clients are verified against.
                        properties:
                          configMap:
                            description: A ConfigMap that holds them as PEM.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                          crlKey:
                            description: 'The key of their revocation lists, as PEM or DER. Default: `ca.crl`, if there is such a key.'
                            type: string
                          key:
                            description: 'The key in it. Default: `ca.crt`.'
                            type: string
                          secret:
                            description: A Secret that holds them as PEM.
                            maxLength: 253
                            pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                            type: string
                        type: object
                        x-kubernetes-validations:
                        - message: set exactly one of secret, configMap
                          rule: '(has(self.secret) ? 1 : 0) + (has(self.configMap) ? 1 : 0) == 1'
                      mode:
                        description: '`request` accepts any certificate or none; `require` accepts any; `verifyIfGiven` accepts none or one signed by the CA; `requireAndVerify` accepts only one signed by the CA. Default: `requireAndVerify`.'
                        enum:
                        - request
                        - require
                        - verifyIfGiven
                        - requireAndVerify
                        type: string
                    type: object
                    x-kubernetes-validations:
                    - message: ca is needed to verify certificates
                      rule: has(self.ca) || (has(self.mode) && self.mode in ['request', 'require'])
                  enabled:
                    description: 'False serves the site over plain HTTP only. Default: true.'
                    type: boolean
                  issuer:
                    description: 'The issuer of the automatic certificate: a name from the LintelConfig, or `internal`.'
                    maxLength: 63
                    minLength: 1
                    type: string
                  minVersion:
                    description: 'The oldest version that is accepted. Default: `tls1.2`.'
                    enum:
                    - tls1.2
                    - tls1.3
                    type: string
                  onDemand:
                    description: 'For a fallback or wildcard site: get each name''s certificate at its first handshake, if the LintelConfig''s `onDemand` permits the name.'
                    type: boolean
                  redirect:
                    description: 'Whether plain HTTP is redirected to HTTPS. False serves the routes on both. Default: true, but false for a fallback site.'
                    type: boolean
                  secret:
                    description: A `kubernetes.io/tls` Secret with your own certificate, instead of an automatic one.
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                    type: string
                type: object
                x-kubernetes-validations:
                - message: set at most one of secret, issuer
                  rule: '(has(self.secret) ? 1 : 0) + (has(self.issuer) ? 1 : 0) <= 1'
                - message: 'with enabled: false, no other TLS setting can be used'
                  rule: '!has(self.enabled) || self.enabled || !(has(self.secret) || has(self.issuer) || has(self.onDemand) || has(self.redirect) || has(self.clientCertificates) || has(self.minVersion) || has(self.alpn))'
                - message: 'clientCertificates cannot be used with redirect: false, since plain HTTP would avoid the check'
                  rule: '!has(self.clientCertificates) || !has(self.redirect) || self.redirect'
              tracing:
                description: How these requests are traced, if the LintelConfig has `tracing`. `{}` opts in.
                properties:
                  enabled:
                    description: 'False leaves these requests untraced, and their trace headers as they came. Default: true.'
                    type: boolean
                  spanName:
                    description: 'The name of the request''s span, in which placeholders for the method, scheme, host, port, protocol and path may stand. Default: the method and the route''s path, such as `GET /api/*`.'
                    maxLength: 256
                    minLength: 1
                    type: string
                type: object
            type: object
            x-kubernetes-validations:
            - message: 'set either hosts or fallback: true'
              rule: has(self.hosts) != (has(self.fallback) && self.fallback)
          status:
            description: What Lintel made of the site.
            properties:
              certificateExpiry:
                description: When the first of the site's certificates expires.
                format: date-time
                type: string
              certificates:
                description: The site's certificates.
                items:
                  properties:
                    issuer:
                      description: Who issued it.
                      type: string
                    message:
                      description: Why the last try failed.
                      type: string
                    name:
                      description: The host that it is for.
                      type: string
                    notAfter:
                      description: When it expires. Absent until there is one.
                      format: date-time
                      type: string
                    renewAt:
                      description: When Lintel next tries to get or renew it.
                      format: date-time
                      type: string
                  type: object
                type: array
              conditions:
                description: '`Ready` is the summary: the site is being served as written, with its certificates.'
                items:
                  description: Condition contains details for one aspect of the current state of this API Resource.
                  properties:
                    lastTransitionTime:
                      description: lastTransitionTime is the last time the condition transitioned from one status to another. This should be when the underlying condition changed. If that is not known, then using the time when the API field changed is acceptable.
                      format: date-time
                      type: string
                    message:
                      description: message is a human readable message indicating details about the transition. This may be an empty string.
                      type: string
                    observedGeneration:
                      description: observedGeneration represents the .metadata.generation that the condition was set based upon. For instance, if .metadata.generation is currently 12, but the .status.conditions[x].observedGeneration is 9, the condition is out of date with respect to the current state of the instance.
                      format: int64
                      type: integer
                    reason:
                      description: reason contains a programmatic identifier indicating the reason for the condition's last transition. Producers of specific condition types may define expected values and meanings for this field, and whether the values are considered a guaranteed API. The value should be a CamelCase string. This field may not be empty.
                      type: string
                    status:
                      description: status of the condition, one of True, False, Unknown.
                      type: string
                    type:
                      description: type of condition in CamelCase or in foo.example.com/CamelCase.
                      type: string
                  required:
                  - lastTransitionTime
                  - message
                  - reason
                  - status
                  - type
                  type: object
                type: array
                x-kubernetes-list-map-keys:
                - type
                x-kubernetes-list-type: map
              observedGeneration:
                description: The generation that this status describes.
                format: int64
                type: integer
            type: object
        required:
        - spec
        type: object
    served: true
    storage: true
    subresources:
      status: {}
