# The fields of each kind, in every release that Lintel reads. A list has the fields of its items, and what is inside a
# field with no value here is not looked at. A `!` marks a field without which an object would let more through.
parts:
  - &metadata
    {name, generateName, namespace!, selfLink, uid, resourceVersion, generation, creationTimestamp, deletionTimestamp,
     deletionGracePeriodSeconds, labels, annotations, ownerReferences, finalizers, managedFields, clusterName}
  - &object {apiVersion, kind, metadata!: *metadata, status}
  - &reference {group, kind, name, namespace}
  - &backend {service: {name, port: {name, number}}, resource: {apiGroup, kind, name}}
  - &namespaces {from!, selector!: {matchLabels!, matchExpressions!: {key!, operator!, values!}}}
  - &parent {group!, kind!, name!, namespace!, sectionName!, port!}
  - &headers {set!: {name, value}, add: {name, value}, remove!}
  - &path {type, replaceFullPath, replacePrefixMatch}
  - &filters
    type!:
    requestHeaderModifier!: *headers
    responseHeaderModifier!: *headers
    requestMirror: {backendRef: {<<: *reference, port}, percent, fraction: {numerator, denominator}}
    requestRedirect!: {scheme!, hostname, path: *path, port, statusCode}
    urlRewrite!: {hostname, path!: *path}
    cors: {allowOrigins, allowCredentials, allowMethods, allowHeaders, exposeHeaders, maxAge}
    externalAuth!:
    extensionRef!:
  - &listeners
    name:
    hostname!:
    port!:
    protocol!:
    tls!: {mode!, certificateRefs: *reference, options, frontendValidation}
    allowedRoutes!: {namespaces!: *namespaces, kinds!: {group, kind}}
    filters!:
  - &frontend {validation!: {caCertificateRefs!: *reference, mode}}
  - &value {type!, name!, value!}
  - &rule
    name:
    filters!: *filters
    backendRefs: {<<: *reference, port, weight, filters!: *filters}
    sessionPersistence:
      {type, absoluteTimeout, idleTimeout, sessionName, cookieConfig: {lifetimeType},
       cookie: {name, path, lifetimeType}, header: {name}}
  - &route {parentRefs!: *parent, useDefaultGateways}
  - &streams {name, backendRefs: {<<: *reference, port, weight}}

# Their schemas say what else they have.
Site: *metadata
LintelConfig: *metadata

Namespace: {<<: *object, spec: {finalizers}}
Secret: {<<: *object, type, immutable, data!, stringData!}
ConfigMap: {<<: *object, immutable, data!, binaryData!}
Service:
  <<: *object
  spec:
    {ports: {name, protocol, appProtocol!, port, targetPort, nodePort}, selector, clusterIP, clusterIPs, type,
     externalIPs, sessionAffinity, loadBalancerIP, loadBalancerSourceRanges, externalName, externalTrafficPolicy,
     healthCheckNodePort, publishNotReadyAddresses, sessionAffinityConfig, ipFamilies, ipFamilyPolicy,
     allocateLoadBalancerNodePorts, loadBalancerClass, internalTrafficPolicy, trafficDistribution}
EndpointSlice:
  <<: *object
  addressType:
  ports: {name, protocol, port, appProtocol}
  endpoints:
    {addresses, conditions: {ready, serving, terminating}, hostname, targetRef, deprecatedTopology, nodeName, zone, hints}
IngressClass: {<<: *object, spec: {controller, parameters}}
Ingress:
  <<: *object
  spec!:
    ingressClassName!:
    defaultBackend: *backend
    tls!: {hosts!, secretName}
    rules!: {host!, http!: {paths!: {path!, pathType!, backend: *backend}}}

GatewayClass: {<<: *object, spec: {controllerName, parametersRef: *reference, description}}
Gateway:
  <<: *object
  spec!:
    gatewayClassName!:
    listeners!: *listeners
    addresses: {type, value, routability}
    infrastructure: {labels, annotations, parametersRef: *reference}
    allowedListeners: {namespaces: *namespaces}
    tls!:
      backend: {clientCertificateRef: *reference}
      frontend!: {default!: *frontend, perPort!: {port!, tls!: *frontend}}
    backendTLS:
    defaultScope:
ListenerSet: {<<: *object, spec!: {parentRef!: *reference, listeners!: *listeners}}
HTTPRoute:
  <<: *object
  spec!:
    <<: *route
    hostnames!:
    rules!:
      <<: *rule
      matches!: {path!: {type!, value!}, headers!: *value, queryParams!: *value, method!}
      timeouts: {request, backendRequest}
      retry: {codes, attempts, backoff}
GRPCRoute:
  <<: *object
  spec!:
    <<: *route
    hostnames!:
    rules!: {<<: *rule, matches!: {method!: {type!, service!, method!}, headers!: *value}}
TLSRoute: {<<: *object, spec!: {<<: *route, hostnames!, rules: *streams}}
TCPRoute: {<<: *object, spec!: {<<: *route, rules: *streams}}
UDPRoute: {<<: *object, spec!: {<<: *route, rules: *streams}}
ReferenceGrant: {<<: *object, spec: {from: {group, kind, namespace}, to: {group, kind, name!}}}
BackendTLSPolicy:
  <<: *object
  spec!:
    targetRefs!: {group!, kind!, name!, sectionName}
    validation!:
      caCertificateRefs!: *reference
      wellKnownCACertificates:
      hostname!:
      subjectAltNames!: {type!, hostname!, uri!}
    options:
