{{/* At most 53 characters, which leaves room for a suffix. */}}
{{- define "edns-proxy.name" -}}
{{- $name := ternary .Release.Name (printf "%s-%s" .Release.Name .Chart.Name) (contains .Chart.Name .Release.Name) -}}
{{- .Values.fullnameOverride | default $name | replace "." "-" | trunc 53 | trimAll "-" -}}
{{- end -}}

{{- define "edns-proxy.selector" -}}
app.kubernetes.io/name: {{ .Chart.Name }}
app.kubernetes.io/instance: {{ .Release.Name | quote }}
{{- end -}}

{{/* An object's metadata. Takes root, and optionally name or suffix, selector, labels and annotations. */}}
{{- define "edns-proxy.metadata" -}}
{{- $root := .root -}}
{{- $labels := dict
  "app.kubernetes.io/version" $root.Chart.AppVersion
  "app.kubernetes.io/managed-by" $root.Release.Service
  "helm.sh/chart" (printf "%s-%s" $root.Chart.Name $root.Chart.Version | replace "+" "_") -}}
metadata:
  name: {{ with .name }}{{ quote . }}{{ else }}{{ include "edns-proxy.name" $root }}{{ with .suffix }}-{{ . }}{{ end }}{{ end }}
  namespace: {{ $root.Release.Namespace | quote }}
  labels:
    {{- $selector := .selector | default (include "edns-proxy.selector" $root | fromYaml) }}
    {{- merge $selector (.labels | default dict) ($root.Values.commonLabels | default dict) $labels | toYaml | nindent 4 }}
  {{- with .annotations }}
  annotations:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end -}}

{{- define "edns-proxy.cookieSecretName" -}}
{{- .Values.cookieSecret.existingSecret | default (printf "%s-cookies" (include "edns-proxy.name" .)) -}}
{{- end -}}
