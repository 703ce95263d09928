# Rendered from config/helm by `npm run generate`. Copy this folder before you edit it.
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: edns-proxy
  labels:
    app.kubernetes.io/instance: edns-proxy
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/version: 0.2.0
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      app.kubernetes.io/name: edns-proxy
      app.kubernetes.io/instance: "edns-proxy"
---
# Apart from the DNS Service, so that a load balancer never exposes the metrics or the status page.
apiVersion: v1
kind: Service
metadata:
  name: edns-proxy-admin
  labels:
    app.kubernetes.io/component: admin
    app.kubernetes.io/instance: edns-proxy
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/version: 0.2.0
spec:
  clusterIP: None
  selector:
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/instance: "edns-proxy"
  ports:
    - { name: admin, protocol: TCP, port: 9153, targetPort: admin }
---
apiVersion: v1
kind: Service
metadata:
  name: edns-proxy
  labels:
    app.kubernetes.io/instance: edns-proxy
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/version: 0.2.0
spec:
  type: ClusterIP
  internalTrafficPolicy: Cluster
  selector:
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/instance: "edns-proxy"
  ports:
    - { name: dns, protocol: UDP, port: 53, targetPort: dns }
    - { name: dns-tcp, protocol: TCP, port: 53, targetPort: dns-tcp }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: edns-proxy
  labels:
    app.kubernetes.io/instance: edns-proxy
    app.kubernetes.io/name: edns-proxy
    app.kubernetes.io/version: 0.2.0
spec:
  replicas: 2
  selector:
    matchLabels:
      app.kubernetes.io/name: edns-proxy
      app.kubernetes.io/instance: "edns-proxy"
  # A pod is told to stop only once its successor has been ready for a while.
  minReadySeconds: 5
  strategy:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 25%
  template:
    metadata:
      labels:
        app.kubernetes.io/instance: edns-proxy
        app.kubernetes.io/name: edns-proxy
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      dnsPolicy: ClusterFirst
      terminationGracePeriodSeconds: 25
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [ pod-template-hash ]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: edns-proxy
              app.kubernetes.io/instance: "edns-proxy"
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [ pod-template-hash ]
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: edns-proxy
              app.kubernetes.io/instance: "edns-proxy"
      containers:
        - name: edns-proxy
          image: "edns-proxy:0.2.0"
          imagePullPolicy: IfNotPresent
          args: [ serve, --config, /etc/edns-proxy/config.yaml ]
          ports:
            - { name: dns, protocol: UDP, containerPort: 1053 }
            - { name: dns-tcp, protocol: TCP, containerPort: 1053 }
            - { name: admin, protocol: TCP, containerPort: 9153 }
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            timeoutSeconds: 3
          # Patient: restarting a pod that is only busy would pass its load to the others.
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            limits:
              memory: 368Mi
            requests:
              cpu: 100m
              memory: 80Mi
          securityContext:
            allowPrivilegeEscalation: false
            capabilities:
              drop:
                - ALL
            readOnlyRootFilesystem: true
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: config, mountPath: /etc/edns-proxy, readOnly: true }
      volumes:
        # One volume, so that the kubelet swaps the configuration and the files that it names in one step.
        - name: config
          projected:
            sources:
              - configMap:
                  name: edns-proxy
              - secret:
                  items:
                    - key: secret
                      path: cookie-secret
                  name: edns-proxy-cookies
                  optional: true
