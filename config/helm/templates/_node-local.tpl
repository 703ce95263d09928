{{/* Empty for no. Sections that came after 0.1.0 are read in brackets, since --reuse-values leaves them out. */}}
{{- define "edns-proxy.isNodeLocal" -}}
{{- if (.Values.nodeLocal).enabled -}}
  {{- if not .Values.nodeLocal.address }}{{ fail "nodeLocal.address is not set. In place of --reuse-values, use --reset-then-reuse-values" }}{{ end -}}
  {{- if .Values.tls.secretName }}{{ fail "nodeLocal serves port 53 only: unset tls.secretName" }}{{ end -}}
  {{- if .Values.networkPolicy.enabled }}{{ fail "a NetworkPolicy does not apply to the node's network: with nodeLocal, unset networkPolicy.enabled" }}{{ end -}}
  {{- if ne (toString ((.Values.config).workers | default 1)) "1" }}{{ fail "with nodeLocal, old and new pod share the port, which needs config.workers: 1" }}{{ end -}}
  true
{{- end -}}
{{- end -}}

{{- define "edns-proxy.kind" -}}
{{- if include "edns-proxy.isNodeLocal" . }}DaemonSet{{ else }}{{ .Values.kind }}{{ end -}}
{{- end -}}

{{- define "edns-proxy.bracketed" -}}
{{- if regexMatch "^[^[]*:.*:" . }}[{{ . }}]{{ else }}{{ . }}{{ end -}}
{{- end -}}

{{/* What `config` may override: one node's pods need less than a cluster's. */}}
{{- define "edns-proxy.nodeLocalDefaults" -}}
mode: forwarder
workers: 1
cache: { size: 8MiB }
limits: { queries: 2048, connections: 512, connectionsPerClient: 128, bufferedBytes: 4MiB }
{{- /* Pods may have any addresses, and no router brings a stranger's query to a link-local or unique local one. */}}
{{- if regexMatch "^(169\\.254\\.|(?i)f[cd]..:)" .Values.nodeLocal.address }}
access: { allow: [0.0.0.0/0, "::/0"] }
{{- end }}
{{- end -}}

{{- define "edns-proxy.nodeLocalConfig" -}}
{{- $local := .Values.nodeLocal -}}
{{- $clusterDns := $local.clusterDns -}}
{{- if not $clusterDns -}}
  {{- $clusterDns = lookup "v1" "Service" "kube-system" "kube-dns" | dig "spec" "clusterIP" "10.96.0.10" -}}
{{- end -}}
{{- $routes := (.Values.config).routes | default list -}}
{{- if kindIs "map" $routes }}{{ $routes = list $routes }}{{ end -}}
listen: [{{ printf "%s:53" (include "edns-proxy.bracketed" $local.address) | quote }}]
reusePort: true
routes:
  {{- range $routes }}
  - {{ toJson . }}
  {{- end }}
  # Over TCP, whose conntrack entries go when the connection closes. A Service that is gone must not come back stale.
  - name: cluster
    zones: {{ toJson $local.zones }}
    upstreams: [{{ printf "tcp://%s" (include "edns-proxy.bracketed" $clusterDns) | quote }}]
    mode: forwarder
    cache: { minTtl: 0s, maxTtl: 30s, maxNegativeTtl: 5s, stale: 0s }
{{- end -}}

{{/* The only part with privileges. A shell, since a second Node would cost each node another 45 MiB. */}}
{{- define "edns-proxy.networkContainer" -}}
name: network
{{ include "edns-proxy.image" . }}
command:
  - sh
  - -c
  - |
    {{- .Files.Get "files/node-local.sh" | trim | nindent 4 }}
  - node-local.sh
  - {{ quote .Values.nodeLocal.address }}
  - {{ add .Values.shutdown.delaySeconds .Values.shutdown.graceSeconds 2 | quote }}
{{- with .Values.nodeLocal.resources }}
resources:
  {{- toYaml . | nindent 2 }}
{{- end }}
securityContext:
  runAsNonRoot: false
  runAsUser: 0
  runAsGroup: 0
  allowPrivilegeEscalation: false
  readOnlyRootFilesystem: true
  capabilities: { drop: [ALL], add: [NET_ADMIN, NET_RAW] }
terminationMessagePolicy: FallbackToLogsOnError
volumeMounts:
  - { name: xtables-lock, mountPath: /run/xtables.lock }
{{- end -}}
