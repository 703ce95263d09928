# No image is published: build the Dockerfile, push it, and name it here.
image:
  repository: edns-proxy
  # Default: the chart's appVersion.
  tag: ''
  # sha256:… Takes the place of the tag.
  digest: ''
  pullPolicy: IfNotPresent
imagePullSecrets: []

# The proxy's configuration, as docs/configuration.md describes it. The chart sets listen, admin, tls and shutdown.
# Without upstreams, the proxy asks the name servers of the pod, which dnsPolicy chooses.
# Running pods reload a change, unless it needs a restart or changes the memory that they need.
config: {}

# Before an install or upgrade, a Job runs `edns-proxy check` on the new configuration.
check:
  enabled: true

# `helm test` asks the proxy for this name's address.
test:
  name: kubernetes.default.svc.cluster.local

# A cache on each node's own network, in place of NodeLocal DNSCache. kind, service and dnsPolicy then have no effect.
nodeLocal:
  enabled: false
  # For the kubelet's clusterDNS. IPv4 or IPv6.
  address: 169.254.20.10
  # The address of the cluster's DNS Service. Default: that of kube-system/kube-dns, or 10.96.0.10 where Helm finds none
  # or cannot ask the cluster (helm template, Argo CD).
  clusterDns: ''
  # These go to clusterDns, and the rest to config.upstreams or the node's name servers.
  zones: [cluster.local, in-addr.arpa, ip6.arpa]
  # Metrics and the status page, on every address of the node.
  adminPort: 9153
  # Of the container that keeps the address and the firewall rules in place.
  resources:
    requests: { cpu: 5m, memory: 8Mi }
    limits: { memory: 128Mi }

# Sources of a projected volume, for files that `config` names: a CA, say. They appear beside the configuration.
#   - configMap: { name: company-ca }
extraFiles: []

# Listen on IPv6 as well as IPv4. An IPv6 or dual-stack Service needs it.
ipv6: false

# DNS over TLS and over HTTPS are served once secretName names a kubernetes.io/tls Secret. Renewals are reloaded.
tls:
  secretName: ''
  dot: true
  doh: true

# One secret for all replicas, so that each accepts the DNS cookies of the others.
cookieSecret:
  enabled: true
  # A Secret of your own, with 32 hex digits under the key `secret`. Use it wherever the chart is rendered without
  # access to the cluster (helm template, Argo CD): there, each rendering makes up a new secret.
  existingSecret: ''

# A pod that is told to stop serves on for delaySeconds, while the nodes take it out of the Service, and then gives
# queries in flight graceSeconds. The pod's grace period is their sum plus 5.
shutdown:
  delaySeconds: 10
  graceSeconds: 10

# Or DaemonSet.
kind: Deployment
replicas: 2

autoscaling:
  enabled: false
  minReplicas: 2
  maxReplicas: 10
  # Percent of the CPU request.
  targetCpu: 70

# For a Deployment.
disruptionBudget:
  enabled: true
  maxUnavailable: 1

# The chart fills in what is left out here: CPU for each worker (or limits.cpu), and memory from the mode, the cache
# and the limits. It refuses a memory limit that is too low. `workers: auto` needs limits.cpu.
resources: {}

service:
  type: ClusterIP
  port: 53
  # A fixed address, for the kubelet's clusterDNS, a pod's dnsConfig or CoreDNS's forward.
  clusterIP: ''
  # Local keeps a query on its node. For a DaemonSet that runs on every node.
  internalTrafficPolicy: Cluster
  # For NodePort and LoadBalancer. Local keeps the client's address, without which access.allow sees only nodes.
  externalTrafficPolicy: Local
  ipFamilyPolicy: ''
  loadBalancerSourceRanges: []
  loadBalancerClass: ''
  # Such as PreferClose. Needs Kubernetes 1.31.
  trafficDistribution: ''
  # For NodePort and LoadBalancer, as in { dns: 30053, dot: 30853, doh: 30443 }. The cluster chooses the others.
  nodePorts: {}
  labels: {}
  annotations: {}

# The proxy never talks to the API, and gets no token. Without either key, pods use the namespace's default account.
serviceAccount:
  create: false
  name: ''
  annotations: {}

networkPolicy:
  enabled: false
  # NetworkPolicy peers that may send queries. None means anyone.
  clients: []
  # Peers that may reach the metrics and the status page. None means no one.
  monitoring:
    - namespaceSelector:
        matchLabels: { kubernetes.io/metadata.name: monitoring }
  # Egress rules. None leaves egress open. Each upstream needs TCP as well as UDP.
  egress: []

# These two need the Prometheus Operator. Give them the labels that your Prometheus selects.
serviceMonitor:
  enabled: false
  interval: 30s
  labels: {}
prometheusRule:
  enabled: false
  # Where you keep docs/runbook.md.
  runbookUrl: docs/runbook.md
  labels: {}

# A ConfigMap for Grafana's dashboard sidecar.
dashboard:
  enabled: false
  labels: { grafana_dashboard: '1' }
  annotations: {}

# Default gives the pod the node's name servers. Use it when the cluster's DNS forwards to this proxy.
dnsPolicy: ClusterFirst

# The defaults meet the restricted Pod Security Standard. On OpenShift, set the two IDs to null.
podSecurityContext:
  runAsNonRoot: true
  runAsUser: 65532
  runAsGroup: 65532
  seccompProfile: { type: RuntimeDefault }
securityContext:
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL] }

# Default for a Deployment: spread over nodes and zones where possible.
topologySpreadConstraints: []
affinity: {}
# With nodeLocal, the next three default to every Linux node, whatever its taints, and system-node-critical.
nodeSelector: {}
tolerations: []
priorityClassName: ''
# For every object and pod.
commonLabels: {}
podAnnotations: {}
podLabels: {}
env: []
fullnameOverride: ''
