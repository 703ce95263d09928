{{- $isDeployment := eq (include "edns-proxy.kind" .) "Deployment" }}
{{- $isNodeLocal := include "edns-proxy.isNodeLocal" . }}
apiVersion: apps/v1
kind: {{ include "edns-proxy.kind" . }}
{{ include "edns-proxy.metadata" (dict "root" .) }}
spec:
  {{- if and $isDeployment (not .Values.autoscaling.enabled) }}
  replicas: {{ .Values.replicas }}
  {{- end }}
  selector:
    matchLabels:
      {{- include "edns-proxy.selector" . | nindent 6 }}
  # A pod is told to stop only once its successor has been ready for a while.
  minReadySeconds: 5
  {{ ternary "strategy" "updateStrategy" $isDeployment }}:
    type: RollingUpdate
    rollingUpdate:
      maxUnavailable: 0
      maxSurge: 25%
  template:
    metadata:
      labels:
        {{- merge (include "edns-proxy.selector" . | fromYaml) .Values.podLabels (.Values.commonLabels | default dict) | toYaml | nindent 8 }}
      annotations:
        {{- merge (dict "checksum/restart-keys" (include "edns-proxy.restartChecksum" .)) .Values.podAnnotations | toYaml | nindent 8 }}
    spec:
      {{- $everyNode := dict
        "priorityClassName" "system-node-critical"
        "nodeSelector" (dict "kubernetes.io/os" "linux")
        "tolerations" (list (dict "operator" "Exists")) }}
      {{- include "edns-proxy.podSpec" (dict "Values" .Values "defaults" (ternary dict $everyNode (empty $isNodeLocal))) | nindent 6 }}
      {{- with include "edns-proxy.serviceAccountName" . }}
      serviceAccountName: {{ quote . }}
      {{- end }}
      {{- if $isNodeLocal }}
      hostNetwork: true
      {{- end }}
      dnsPolicy: {{ include "edns-proxy.dnsPolicy" . }}
      terminationGracePeriodSeconds: {{ add .Values.shutdown.delaySeconds .Values.shutdown.graceSeconds 5 }}
      {{- range $key := list "affinity" "topologySpreadConstraints" }}
      {{- with get $.Values $key }}
      {{- dict $key . | toYaml | nindent 6 }}
      {{- end }}
      {{- end }}
      {{- if and $isDeployment (not .Values.topologySpreadConstraints) }}
      topologySpreadConstraints:
        {{- range list "kubernetes.io/hostname" "topology.kubernetes.io/zone" }}
        - topologyKey: {{ . }}
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          matchLabelKeys: [pod-template-hash]
          labelSelector:
            matchLabels:
              {{- include "edns-proxy.selector" $ | nindent 14 }}
        {{- end }}
      {{- end }}
      containers:
        - name: edns-proxy
          {{- include "edns-proxy.image" . | nindent 10 }}
          {{- $securityContext := deepCopy (.Values.securityContext | default dict) }}
          {{- if $isNodeLocal }}
          {{- $added := append (dig "capabilities" "add" list $securityContext) "NET_BIND_SERVICE" | uniq }}
          {{- $securityContext = mergeOverwrite $securityContext (dict "capabilities" (dict "add" $added)) }}
          args: [serve, --config, /etc/edns-proxy/config.yaml, --wait, "60"]
          # No ports are listed: they would count as host ports, and keep the new pod off the node in an update.
          # The old pod shares the admin port then, so the probe that decides on the update does not use it.
          startupProbe:
            exec: { command: [edns-proxy, health] }
            periodSeconds: 2
            timeoutSeconds: 5
            failureThreshold: 45
          {{- else }}
          args: [serve, --config, /etc/edns-proxy/config.yaml]
          ports:
            {{- range include "edns-proxy.ports" . | fromYamlArray }}
            - { name: {{ .name }}, protocol: {{ .protocol }}, containerPort: {{ .container }} }
            {{- end }}
            - { name: admin, protocol: TCP, containerPort: 9153 }
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 5
            timeoutSeconds: 3
          {{- end }}
          # Patient: restarting a pod that is only busy would pass its load to the others.
          livenessProbe:
            httpGet: { path: /healthz, port: {{ include "edns-proxy.adminPort" . }} }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          {{- with .Values.env }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          resources:
            {{- include "edns-proxy.resources" . | nindent 12 }}
          securityContext:
            {{- toYaml $securityContext | nindent 12 }}
          terminationMessagePolicy: FallbackToLogsOnError
          volumeMounts:
            - { name: config, mountPath: /etc/edns-proxy, readOnly: true }
        {{- if $isNodeLocal }}
        - {{ include "edns-proxy.networkContainer" . | indent 10 | trim }}
        {{- end }}
      volumes:
        # One volume, so that the kubelet swaps the configuration and the files that it names in one step.
        - name: config
          projected:
            sources:
              - configMap:
                  name: {{ include "edns-proxy.name" . }}
              {{- with include "edns-proxy.fileSources" (dict "root" . "cookies" .Values.cookieSecret.enabled) | trim }}
              {{- . | nindent 14 }}
              {{- end }}
        {{- if $isNodeLocal }}
        - name: xtables-lock
          hostPath: { path: /run/xtables.lock, type: FileOrCreate }
        {{- end }}
