---
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: lintelconfigs.lintel.dev
spec:
  group: lintel.dev
  names:
    categories:
    - lintel
    kind: LintelConfig
    plural: lintelconfigs
    singular: lintelconfig
  scope: Cluster
  versions:
  - additionalPrinterColumns:
    - jsonPath: .status.conditions[?(@.type=="Ready")].status
      name: Ready
      type: string
    - jsonPath: .status.conditions[?(@.type=="Ready")].reason
      name: Reason
      type: string
    - jsonPath: .metadata.creationTimestamp
      name: Age
      type: date
    name: v1
    schema:
      openAPIV3Schema:
        description: The operator's settings for the Lintel whose class has the same name.
        properties:
          spec:
            description: The settings. Changes apply without a restart.
            properties:
              allowedTargets:
                description: 'Loopback, link-local and Lintel''s own addresses that a URL or an ExternalName may resolve to. Default: none.'
                items:
                  maxLength: 49
                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                  type: string
                maxItems: 256
                type: array
              certificateManagers:
                description: Services that hold certificates themselves. They are asked in order, before any issuer.
                items:
                  description: A service that holds certificates itself.
                  properties:
                    http:
                      description: Asks a web service.
                      properties:
                        caBundle:
                          description: PEM certificates that are trusted for the URL, besides the public roots.
                          type: string
                        hosts:
                          description: 'The names to ask about: `*.name` for one more label, `**.name` for any number. Default: all.'
                          items:
                            type: string
                          type: array
                        url:
                          description: Gets a GET with `server_name`, `signature_schemes` and `cipher_suites`. It answers 200 with a PEM chain and key, or 204 for a name that is not its own.
                          pattern: ^https?://.+$
                          type: string
                      required:
                      - url
                      type: object
                    tailscale:
                      description: Asks tailscaled for names under `ts.net`.
                      properties:
                        socket:
                          description: 'The path of tailscaled''s socket. Default: `/var/run/tailscale/tailscaled.sock`.'
                          type: string
                      type: object
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of http, tailscale
                    rule: '(has(self.http) ? 1 : 0) + (has(self.tailscale) ? 1 : 0) == 1'
                maxItems: 16
                type: array
              defaultCertificate:
                description: 'For clients that send no name, or one that has no certificate. Default: the automatic certificate of an IP address if there is one; otherwise the handshake fails.'
                properties:
                  host:
                    description: A name or IP address for which Lintel keeps an automatic certificate.
                    maxLength: 253
                    pattern: ^((\*\.)?[^\s*/:@?#]+|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?)$
                    type: string
                  secret:
                    description: A Secret with `tls.crt` and `tls.key`.
                    properties:
                      name:
                        description: The Secret's name.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      namespace:
                        description: 'The Secret''s namespace. Default: the one that Lintel runs in.'
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                type: object
                x-kubernetes-validations:
                - message: set exactly one of host, secret
                  rule: '(has(self.host) ? 1 : 0) + (has(self.secret) ? 1 : 0) == 1'
              fileRoots:
                description: 'The folders in Lintel''s pod that Sites may serve files from. Default: none.'
                items:
                  properties:
                    namespaces:
                      description: 'The namespaces whose Sites may use it. Default: all.'
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 256
                      minItems: 1
                      type: array
                    path:
                      description: The folder. A relative path starts at Lintel's working directory.
                      maxLength: 4096
                      minLength: 1
                      type: string
                  required:
                  - path
                  type: object
                maxItems: 256
                type: array
              gatewayServiceTypes:
                description: 'The values of `lintel.dev/service-type` that Gateways may have. Default: any, in every namespace.'
                items:
                  properties:
                    namespaces:
                      description: 'The namespaces whose Gateways may have them. Default: all.'
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 256
                      minItems: 1
                      type: array
                    types:
                      description: The types that are allowed.
                      items:
                        enum:
                        - LoadBalancer
                        - NodePort
                        - ClusterIP
                        - Shared
                        type: string
                      maxItems: 4
                      minItems: 1
                      type: array
                  required:
                  - types
                  type: object
                maxItems: 256
                type: array
              ingressNginx:
                description: For Ingresses that were written for ingress-nginx.
                properties:
                  automaticHttps:
                    description: Get automatic certificates for that class too.
                    type: boolean
                  defaults:
                    additionalProperties:
                      type: string
                    description: Annotations, without their prefix, for each Ingress of ingress-nginx's class that does not have them.
                    type: object
                  hsts:
                    description: 'The `Strict-Transport-Security` header of that class, or none if empty. Default: `max-age=31536000; includeSubDomains`.'
                    type: string
                  underscoresInHeaders:
                    description: Pass on that class's request headers that have an underscore in their name.
                    type: boolean
                  waive:
                    description: Annotations, without their prefix, whose unsupported parts are skipped instead of denying the route. This holds for every class.
                    items:
                      type: string
                    maxItems: 64
                    type: array
                type: object
              issuers:
                description: 'Who signs automatic certificates, tried in order. Default: the internal CA, which also signs the names that no public CA can.'
                items:
                  description: An authority that signs automatic certificates.
                  properties:
                    acme:
                      description: An ACME certificate authority. Using one agrees to its terms of service.
                      properties:
                        caBundle:
                          description: PEM certificates that are trusted for the directory's own HTTPS, besides the public roots.
                          type: string
                        challenges:
                          description: 'The challenges to try, in order. Default: dns-01 if `dns` is set, then http-01, then tls-alpn-01.'
                          items:
                            enum:
                            - http-01
                            - tls-alpn-01
                            - dns-01
                            type: string
                          type: array
                        directory:
                          description: '`letsencrypt` (the default), `letsencrypt-staging`, `zerossl`, or the HTTPS URL of an ACME directory.'
                          pattern: ^(letsencrypt|letsencrypt-staging|zerossl|https://.+)$
                          type: string
                        dns:
                          description: Answers dns-01 challenges, which wildcards need.
                          properties:
                            propagationDelay:
                              description: 'A further wait before the CA is told to look. Default: none.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                            propagationTimeout:
                              description: 'How long to wait for the zone''s servers to show the record. Default: `5m`; `0s` skips the check.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                            provider:
                              description: The DNS service, such as `rfc2136`, `cloudflare`, `route53` or `duckdns`.
                              type: string
                            resolvers:
                              description: 'The resolvers that find the zone and its servers, each an IP address with an optional port. Default: the pod''s own.'
                              items:
                                type: string
                              type: array
                            secret:
                              description: The Secret with the provider's settings. Most read the key `token`.
                              properties:
                                name:
                                  description: The Secret's name.
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                                namespace:
                                  description: 'The Secret''s namespace. Default: the one that Lintel runs in.'
                                  maxLength: 253
                                  pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                  type: string
                              required:
                              - name
                              type: object
                            ttl:
                              description: 'The TXT record''s time to live. Default: `2m`.'
                              maxLength: 32
                              pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                              type: string
                          required:
                          - provider
                          - secret
                          type: object
                        email:
                          description: The address at which the CA can reach the operator.
                          type: string
                        externalAccount:
                          description: A Secret with the keys `keyId` and `hmacKey`, as the CA gave them, for external account binding.
                          properties:
                            name:
                              description: The Secret's name.
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                            namespace:
                              description: 'The Secret''s namespace. Default: the one that Lintel runs in.'
                              maxLength: 253
                              pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                              type: string
                          required:
                          - name
                          type: object
                        profile:
                          description: A certificate profile that the CA offers, such as `shortlived`.
                          type: string
                        proxy:
                          description: 'The URL of an HTTP proxy through which the CA is reached. Default: the pod''s `HTTPS_PROXY`.'
                          pattern: ^https?://.+$
                          type: string
                      type: object
                    internal:
                      description: Lintel's own certificate authority, which only clients that were given its root trust.
                      properties:
                        lifetime:
                          description: 'How long its certificates are valid. Default: `30d`.'
                          maxLength: 32
                          pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                          type: string
                      type: object
                    name:
                      description: What policies, Sites, annotations and listeners call it.
                      maxLength: 63
                      minLength: 1
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: set exactly one of acme, internal
                    rule: '(has(self.acme) ? 1 : 0) + (has(self.internal) ? 1 : 0) == 1'
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              keepUnusedCertificates:
                description: 'How long an automatic certificate is kept after nothing needs it. Default: `30d`.'
                maxLength: 32
                pattern: ^([0-9]{1,9}(\.[0-9]{1,3})?(ms|s|m|h|d))+$
                type: string
              listeners:
                description: Settings for the built-in listeners, `http` and `https`, and further ports.
                items:
                  properties:
                    http3:
                      description: Also serve HTTP/3, on the UDP port of the same number.
                      type: boolean
                    layer4:
                      description: Routes for whole connections, read top-down before TLS and HTTP. What none takes goes on with its bytes intact.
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
                              namespace:
                                description: 'The Service''s namespace. Default: Lintel''s own.'
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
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
                              namespace:
                                description: 'The namespace of the Secret, and of targets that name none. Default: Lintel''s own.'
                                maxLength: 253
                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                type: string
                              targets:
                                description: All that a client can reach.
                                items:
                                  properties:
                                    namespace:
                                      description: The Service's namespace.
                                      maxLength: 253
                                      pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                      type: string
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
                                        namespace:
                                          description: 'The Service''s namespace. Default: Lintel''s own.'
                                          maxLength: 253
                                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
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
                                        namespace:
                                          description: 'The namespace of the Secret, and of targets that name none. Default: Lintel''s own.'
                                          maxLength: 253
                                          pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                          type: string
                                        targets:
                                          description: All that a client can reach.
                                          items:
                                            properties:
                                              namespace:
                                                description: The Service's namespace.
                                                maxLength: 253
                                                pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                                                type: string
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
                    name:
                      description: '`http` or `https` for a built-in listener. Any other name opens a port.'
                      maxLength: 15
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?$
                      type: string
                    plainHTTP:
                      description: 'What plain HTTP gets on this TLS port: a `redirect` to HTTPS on the same port, or the routes (`serve`). Default: `redirect`.'
                      enum:
                      - redirect
                      - serve
                      type: string
                    port:
                      description: The port that Lintel listens on.
                      maximum: 65535
                      minimum: 1
                      type: integer
                    protocol:
                      description: '`http` and `https` serve Sites and Ingresses. `tcp` and `udp` have only their layer-4 routes.'
                      enum:
                      - http
                      - https
                      - tcp
                      - udp
                      type: string
                    proxyProtocol:
                      description: Replaces the general `proxyProtocol` setting.
                      properties:
                        allow:
                          description: The peers that may send a header, of version 1 or 2. One from anyone else is refused. An empty list turns the PROXY protocol off.
                          items:
                            maxLength: 49
                            pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                            type: string
                          maxItems: 4096
                          type: array
                        required:
                          description: Refuse connections that have no header.
                          type: boolean
                      required:
                      - allow
                      type: object
                    publicPort:
                      description: 'The port that clients connect to, where a Service maps it to another. Default: `port`.'
                      maximum: 65535
                      minimum: 1
                      type: integer
                  required:
                  - name
                  type: object
                  x-kubernetes-validations:
                  - message: a listener other than http and https needs a port and a protocol
                    rule: self.name in ['http', 'https'] || (has(self.port) && has(self.protocol))
                  - message: the ports and protocols of http and https come from Lintel's flags
                    rule: '!(self.name in [''http'', ''https'']) || !(has(self.port) || has(self.publicPort) || has(self.protocol))'
                  - message: plainHTTP and http3 are for https listeners
                    rule: '!(has(self.plainHTTP) || has(self.http3)) || (has(self.protocol) ? self.protocol : self.name) == ''https'''
                maxItems: 64
                type: array
                x-kubernetes-list-map-keys:
                - name
                x-kubernetes-list-type: map
              onDemand:
                description: 'Which names may get a certificate at their first handshake, on Sites that set `tls.onDemand`. Default: none.'
                properties:
                  ask:
                    description: A URL that gets a GET with `?domain=NAME` before each order and renewal. Any 2xx answer permits the name.
                    pattern: ^https?://.+$
                    type: string
                  hosts:
                    description: 'Names that are permitted without asking: `*.name` for one more label, `**.name` for any number.'
                    items:
                      type: string
                    type: array
                  ordersPerHour:
                    description: 'How many new names may be ordered in an hour, over all replicas. Default: 100.'
                    minimum: 1
                    type: integer
                type: object
                x-kubernetes-validations:
                - message: set ask or hosts
                  rule: has(self.ask) || (has(self.hosts) && size(self.hosts) > 0)
              proxyProtocol:
                description: Accept PROXY headers, on every listener that has no setting of its own.
                properties:
                  allow:
                    description: The peers that may send a header, of version 1 or 2. One from anyone else is refused. An empty list turns the PROXY protocol off.
                    items:
                      maxLength: 49
                      pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                      type: string
                    maxItems: 4096
                    type: array
                  required:
                    description: Refuse connections that have no header.
                    type: boolean
                required:
                - allow
                type: object
              sharedHosts:
                description: Hosts that more than one namespace may have routes for. The oldest claim still decides their TLS.
                items:
                  properties:
                    hosts:
                      description: The hosts. `*.example.com` covers one label and that wildcard itself, `*` is the fallback, and `**` is all.
                      items:
                        maxLength: 253
                        pattern: ^(\*\*?|(\*\.)?[^\s*/]+)$
                        type: string
                      maxItems: 256
                      minItems: 1
                      type: array
                    namespaces:
                      description: 'The namespaces that may add routes to them. Default: all.'
                      items:
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      maxItems: 256
                      minItems: 1
                      type: array
                  required:
                  - hosts
                  type: object
                maxItems: 256
                type: array
              tlsPolicies:
                description: Issuers and key types for some names. The first policy that matches a name applies.
                items:
                  description: Chooses issuers and a key type for some names.
                  properties:
                    issuers:
                      description: The issuers to try, in order. `internal` needs no entry under `issuers`.
                      items:
                        type: string
                      type: array
                    keyType:
                      description: 'The kind of private key. Default: `p256`.'
                      enum:
                      - p256
                      - p384
                      - rsa2048
                      - rsa3072
                      - rsa4096
                      type: string
                    subjects:
                      description: Names, `*.name` for one more label or `**.name` for any number. With none, the policy is for every name.
                      items:
                        type: string
                      type: array
                  type: object
                maxItems: 256
                type: array
              tracing:
                description: 'Send OpenTelemetry traces of requests to a collector. Default: off.'
                properties:
                  caBundle:
                    description: PEM certificates that are trusted for the collector's HTTPS, besides the public roots.
                    type: string
                  clientContext:
                    description: 'What is made of a client''s `traceparent`. `continue` adds to its trace, but samples by `samplePercent`; `trust` also follows its sampling decision; `ignore` begins a new trace. Default: `continue`.'
                    enum:
                    - continue
                    - trust
                    - ignore
                    type: string
                  endpoint:
                    description: The collector, such as `http://collector.monitoring.svc:4318`. With `http/protobuf`, a URL that has no path gets `/v1/traces`.
                    maxLength: 2048
                    pattern: ^https?://[^\s/?#@]+(/[^\s?#]*)?$
                    type: string
                  headersSecret:
                    description: A Secret whose keys and values are sent to the collector as headers, such as `authorization`.
                    properties:
                      name:
                        description: The Secret's name.
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                      namespace:
                        description: 'The Secret''s namespace. Default: the one that Lintel runs in.'
                        maxLength: 253
                        pattern: ^[a-z0-9]([-a-z0-9.]*[a-z0-9])?$
                        type: string
                    required:
                    - name
                    type: object
                  optIn:
                    description: Trace only the Sites, routes and Ingresses that ask for it.
                    type: boolean
                  protocol:
                    description: 'The kind of OTLP that the collector takes there. Default: `http/protobuf`.'
                    enum:
                    - http/protobuf
                    - grpc
                    type: string
                  resourceAttributes:
                    additionalProperties:
                      type: string
                    description: More attributes of the resource, such as `deployment.environment.name`.
                    maxProperties: 64
                    type: object
                  samplePercent:
                    description: 'How many of a hundred requests are sampled. It may be a fraction. Default: 100.'
                    format: double
                    maximum: 100
                    minimum: 0
                    type: number
                  serviceName:
                    description: 'The resource''s `service.name`. Default: `lintel`.'
                    maxLength: 256
                    minLength: 1
                    type: string
                required:
                - endpoint
                type: object
              trustedProxies:
                description: 'The peers whose `X-Forwarded-*` headers are believed, such as a load balancer or a CDN. Default: none.'
                items:
                  maxLength: 49
                  pattern: ^([0-9]{1,3}(\.[0-9]{1,3}){3}(/([12]?[0-9]|3[0-2]))?|[0-9a-fA-F]*:[0-9a-fA-F:.]+(/[0-9]{1,3})?)$
                  type: string
                maxItems: 4096
                type: array
            type: object
          status:
            description: What Lintel made of the settings.
            properties:
              conditions:
                description: '`Ready` is the summary: every setting is in effect.'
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
