# No image is published. Build and push one (docs/install.md), and name it here.
image:
  repository: ""
  tag: ""
  # Pins the image; the tag may then be left out.
  digest: ""
  pullPolicy: IfNotPresent
  pullSecrets: []

# The name of the IngressClass, GatewayClass and LintelConfig. Each release in a cluster needs its own.
class: lintel

# With an email address, certificates come from an ACME CA, whose terms you thereby accept.
# Without one they come from the internal CA, and Lintel contacts nobody.
acme:
  email: ""
  # letsencrypt, letsencrypt-staging, zerossl, or the URL of a directory.
  directory: letsencrypt
  # The root of a private directory's HTTPS certificate, as PEM.
  caBundle: ""

# The spec of the LintelConfig (`kubectl explain lintelconfig.spec`). Its listeners get ports on the Service.
# While this and acme.email are empty the chart creates no LintelConfig, so you can manage your own.
config: {}

# Certificates for *.ts.net names from tailscaled. Either setting adds the manager to the LintelConfig.
tailscale:
  # The folder on each node that holds tailscaled.sock, such as /var/run/tailscale. Needs the privileged Pod Security level.
  hostPath: ""
  # With an image, Tailscale runs beside Lintel and passes ports 80 and 443 of its machine on. Needs replicas=1.
  sidecar:
    image: ""
    hostname: lintel
    # A Secret with the key TS_AUTHKEY.
    authSecret: tailscale-auth

ingressClass:
  create: true
  # Also serve Ingresses that name no class.
  default: false

nginx:
  # Also serve this existing IngressClass, as ingress-nginx would (docs/migrate-ingress-nginx.md).
  class: ""
  # Write the status of its Ingresses. Leave this off for as long as ingress-nginx writes it.
  status: false

gateway:
  # Whether to create the GatewayClass. With auto, it is created where Gateway API is installed.
  createClass: auto
  # Give each Gateway a Service of its own. With false they share the chart's, and Lintel may not create Services.
  services: true

# Watch only these namespaces, with Roles in each instead of cluster-wide rights.
watchNamespaces: []

# Addresses for status, instead of the Service's.
publishAddresses: []

service:
  type: LoadBalancer
  annotations: {}
  labels: {}
  ports: {http: 80, https: 443}
  # By port name, such as {http: 30080, https: 30443}.
  nodePorts: {}
  # Further fields of the Service's spec. Local keeps the client's address.
  externalTrafficPolicy: ""
  loadBalancerClass: ""
  loadBalancerIP: ""
  loadBalancerSourceRanges: []
  externalIPs: []
  ipFamilyPolicy: ""
  ipFamilies: []

# Deployment or DaemonSet.
kind: Deployment
replicas: 2
# Also open the Service's ports on each node that runs a pod.
hostPorts: false
# Replaces the default, which starts a new pod before it stops an old one unless host ports forbid that.
updateStrategy: {}

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # Percent of the CPU request. Ignored if metrics are given.
  targetCPUUtilization: 80
  metrics: []
  behavior: {}

podDisruptionBudget:
  enabled: true
  maxUnavailable: 1

shutdown:
  # How long a stopping pod still accepts connections. Raise it to the time your load balancer takes to notice.
  delaySeconds: 5
  # How long it then waits for requests and WebSockets to end.
  drainSeconds: 20

log:
  level: info
  # text or json.
  format: json
  # off, text or json.
  access: "off"

# Proxy threads. With 0 there is one for each core that the CPU limit, or else the node, allows.
workers: 0

resources:
  requests: {cpu: 100m, memory: 128Mi}

rbac:
  create: true
  # With watchNamespaces, false leaves out the ClusterRole that reads classes, the LintelConfig and namespaces' labels.
  clusterRole: true

serviceAccount:
  create: true
  name: ""
  annotations: {}

# Leaves the traffic ports open to all, and closes the metrics port to all but Lintel's own pods and these peers.
networkPolicy:
  enabled: false
  metricsFrom: []
  # If given, all that Lintel may reach: list the API server, DNS, backends and CAs.
  egress: []

# The first two need the Prometheus Operator's CRDs. Labels are for your Prometheus or Grafana to select by.
monitoring:
  serviceMonitor:
    enabled: false
    labels: {}
    interval: 30s
  alerts:
    enabled: false
    labels: {}
  dashboard:
    enabled: false
    labels: {grafana_dashboard: "1"}

podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: {type: RuntimeDefault}

securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: {drop: [ALL]}

# An entry without a labelSelector gets that of Lintel's pods.
topologySpreadConstraints:
  - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}

podAnnotations: {}
podLabels: {}
nodeSelector: {}
tolerations: []
affinity: {}
priorityClassName: ""

extraArgs: []
extraEnv: []
extraVolumes: []
extraVolumeMounts: []
extraContainers: []
