{{- define "edns-proxy.image" -}}
{{- with .Values.image -}}
{{- /* A tag of digits arrives as a number, which would print as 2.0260101e+07. */ -}}
{{- $tag := ternary (toJson .tag) .tag (has (kindOf .tag) (list "float64" "int64")) | default $.Chart.AppVersion -}}
image: "{{ .repository }}{{ if .digest }}@{{ .digest }}{{ else }}:{{ $tag }}{{ end }}"
imagePullPolicy: {{ .pullPolicy }}
{{- end -}}
{{- end -}}

{{/* Empty for the namespace's default account. */}}
{{- define "edns-proxy.serviceAccountName" -}}
{{- with .Values.serviceAccount -}}
{{- .name | default (ternary (include "edns-proxy.name" $) "" (eq (toString .create) "true")) -}}
{{- end -}}
{{- end -}}

{{- define "edns-proxy.dnsPolicy" -}}
{{- if include "edns-proxy.isNodeLocal" . }}Default{{ else }}{{ .Values.dnsPolicy }}{{ end -}}
{{- end -}}

{{/* What the proxy's pods and those of the hooks have in common. Takes Values, and optionally defaults. */}}
{{- define "edns-proxy.podSpec" -}}
{{- $given := pick .Values "imagePullSecrets" "priorityClassName" "nodeSelector" "tolerations" -}}
{{- range $key, $value := .defaults -}}
  {{- $_ := set $given $key (get $given $key | default $value) -}}
{{- end -}}
automountServiceAccountToken: false
enableServiceLinks: false
securityContext:
  {{- toYaml .Values.podSecurityContext | nindent 2 }}
{{- range $key, $value := $given }}
{{- with $value }}
{{ dict $key . | toYaml }}
{{- end }}
{{- end }}
{{- end -}}

{{/* The sources of the volume that holds the files which the configuration names. Takes root and cookies. */}}
{{- define "edns-proxy.fileSources" -}}
{{- if .cookies }}
- secret:
    name: {{ include "edns-proxy.cookieSecretName" .root | quote }}
    items:
      - { key: secret, path: cookie-secret }
{{- end }}
{{- with .root.Values.tls.secretName }}
- secret:
    name: {{ quote . }}
    items:
      - { key: tls.crt, path: tls/tls.crt }
      - { key: tls.key, path: tls/tls.key }
{{- end }}
{{- with .root.Values.extraFiles }}
{{ toYaml . }}
{{- end }}
{{- end -}}

{{/* The labels of a hook's pod. No Service may select it, and no mesh add a sidecar that never ends. Takes root and hook. */}}
{{- define "edns-proxy.hookLabels" -}}
{{- $own := dict "app.kubernetes.io/name" (printf "%s-%s" .root.Chart.Name .hook) "sidecar.istio.io/inject" "false" -}}
{{- merge $own (include "edns-proxy.selector" .root | fromYaml) .root.Values.podLabels (.root.Values.commonLabels | default dict) | toYaml -}}
{{- end -}}

{{/* What the pods of both hooks have in common. */}}
{{- define "edns-proxy.hookSpec" -}}
{{ include "edns-proxy.podSpec" (dict "Values" .Values) }}
restartPolicy: Never
{{- /* An account that the chart makes is not there yet. */}}
{{- if and (.Values.serviceAccount).name (not .Values.serviceAccount.create) }}
serviceAccountName: {{ quote .Values.serviceAccount.name }}
{{- end }}
{{- with (.Values.affinity).nodeAffinity }}
affinity:
  nodeAffinity:
    {{- toYaml . | nindent 4 }}
{{- end }}
{{- end -}}

{{- define "edns-proxy.hookContainer" -}}
{{ include "edns-proxy.image" . }}
resources:
  requests: { cpu: 10m, memory: 64Mi }
  {{- /* A namespace's quota may demand a CPU limit. */}}
  limits: {{ merge (dict "memory" "256Mi") (pick ((.Values.resources).limits | default dict) "cpu") | toJson }}
securityContext:
  {{- toYaml .Values.securityContext | nindent 2 }}
terminationMessagePolicy: FallbackToLogsOnError
{{- end -}}
