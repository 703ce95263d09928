# A cache inside each pod of one workload, on 127.0.0.1:53. It needs Kubernetes 1.29, and is no part of the kustomization.
# Put in your images, the namespace in `searches`, and the address of the cluster's DNS for 10.96.0.10.
apiVersion: v1
kind: ConfigMap
metadata:
  name: dns-sidecar
data:
  config.yaml: |
    listen: 127.0.0.1:53
    admin: 127.0.0.1:9153
    mode: forwarder
    # Always given: the pod's resolv.conf names the sidecar itself.
    upstreams: [10.96.0.10]
    routes:
      - name: cluster
        zones: [cluster.local, in-addr.arpa, ip6.arpa]
        cache: { maxTtl: 30s, maxNegativeTtl: 5s, stale: 0s }
    cache: { size: 4MiB }
    limits: { queries: 1024, connections: 128, bufferedBytes: 2MiB }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: app
spec:
  selector:
    matchLabels: { app: app }
  template:
    metadata:
      labels: { app: app }
    spec:
      dnsPolicy: None
      dnsConfig:
        nameservers: [127.0.0.1]
        searches: [default.svc.cluster.local, svc.cluster.local, cluster.local]
        options: [{ name: ndots, value: '5' }, { name: edns0 }]
      initContainers:
        # First, so that other init containers have DNS. It is stopped last.
        - name: dns
          image: registry.example/edns-proxy
          restartPolicy: Always
          args: [serve, --config, /etc/edns-proxy/config.yaml]
          # The next container starts once this passes.
          startupProbe:
            exec: { command: [edns-proxy, health] }
            periodSeconds: 1
            timeoutSeconds: 5
            failureThreshold: 60
          resources:
            requests: { cpu: 25m, memory: 84Mi }
            limits: { memory: 160Mi }
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            seccompProfile: { type: RuntimeDefault }
            capabilities: { drop: [ALL], add: [NET_BIND_SERVICE] }
          volumeMounts:
            - { name: dns, mountPath: /etc/edns-proxy, readOnly: true }
      containers:
        - name: app
          image: registry.example/app
      volumes:
        - name: dns
          projected:
            sources:
              - configMap: { name: dns-sidecar }
