# Each filter and setting of a rule, and rules that cannot be served.
apiVersion: gateway.networking.k8s.io/v1
kind: Gateway
metadata: {name: web}
spec:
  gatewayClassName: lintel
  listeners: [{name: http, port: 8080, protocol: HTTP}]
---
apiVersion: v1
kind: ConfigMap
metadata: {namespace: lintel, name: lintel-gateway-ports}
data:
  format: "1"
  ports: |
    default/web 8080/TCP 20001
---
apiVersion: v1
kind: Service
metadata: {name: web}
spec: {ports: [{name: http, port: 80}]}
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: filters}
spec:
  parentRefs: [{name: web}]
  hostnames: [filters.test]
  rules:
    - matches: [{path: {value: /moved}}]
      filters:
        - {type: RequestRedirect, requestRedirect: {path: {type: ReplacePrefixMatch, replacePrefixMatch: /new}}}
        - {type: ResponseHeaderModifier, responseHeaderModifier: {set: [{name: X-A, value: "{host}"}]}}
    - matches: [{path: {value: /secure}}]
      filters: [{type: RequestRedirect, requestRedirect: {scheme: https, hostname: a.test, statusCode: 308}}]
    - matches: [{path: {value: /split}}]
      filters:
        - {type: RequestHeaderModifier, requestHeaderModifier: {add: [{name: X-A, value: b}], remove: [X-B, Connection]}}
        - {type: RequestMirror, requestMirror: {backendRef: {name: web, port: 80}, fraction: {numerator: 1, denominator: 4}}}
      backendRefs:
        - name: web
          port: 80
          weight: 3
          filters: [{type: URLRewrite, urlRewrite: {hostname: b.test, path: {type: ReplaceFullPath, replaceFullPath: "/a b?"}}}]
        - {name: missing, port: 80}
        - {name: web, port: 80, weight: 0}
    - matches: [{path: {value: /cors}}]
      filters: [{type: CORS, cors: {allowOrigins: ["https://*.Example.com:443"], allowMethods: ["*"], allowHeaders: [X-A]}}]
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /patient}}]
      timeouts: {request: 0s, backendRequest: 2s}
      retry: {codes: [503]}
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /before-1.7}}]
      sessionPersistence: {sessionName: cart, absoluteTimeout: 1h, cookieConfig: {lifetimeType: Permanent}}
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /since-1.7}}]
      sessionPersistence: {absoluteTimeout: 1h, cookie: {name: cart, path: /since-1.7, lifetimeType: Permanent}}
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /header}}]
      sessionPersistence: {type: Header}
      backendRefs: [{name: web, port: 80}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: partly}
spec:
  parentRefs: [{name: web}]
  hostnames: [partly.test]
  rules:
    - backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /admin}}]
      filters: [{type: ExternalAuth, externalAuth: {protocol: HTTP}}]
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {value: /custom}}]
      filters: [{type: ExtensionRef, extensionRef: {group: example.com, kind: Login, name: staff}}]
      backendRefs: [{name: web, port: 80}]
    - matches: [{path: {type: RegularExpression, value: "("}}]
      backendRefs: [{name: web, port: 80}]
---
apiVersion: gateway.networking.k8s.io/v1
kind: HTTPRoute
metadata: {name: void}
spec:
  parentRefs: [{name: web}]
  hostnames: [void.test]
  rules:
    - filters: [{type: RequestRedirect, requestRedirect: {}}, {type: URLRewrite, urlRewrite: {}}]
