{{- if ne (toString (.Values.check).enabled) "false" }}
{{- $hook := dict "helm.sh/hook" "pre-install,pre-upgrade" "helm.sh/hook-delete-policy" "before-hook-creation,hook-succeeded" }}
{{- $config := include "edns-proxy.config" . | fromYaml }}
{{- /* The secret that the chart makes is not there yet, and needs no check. */}}
{{- $cookies := and .Values.cookieSecret.enabled .Values.cookieSecret.existingSecret }}
{{- if and .Values.cookieSecret.enabled (not $cookies) }}{{ $_ := unset $config.cookies "secretFile" }}{{ end }}
# A copy, since running pods would read a change to their own ConfigMap at once.
apiVersion: v1
kind: ConfigMap
{{ include "edns-proxy.metadata" (dict "root" . "suffix" "check" "annotations" (merge (dict "helm.sh/hook-weight" "-1") $hook)) }}
data:
  config.yaml: |
    {{- toYaml $config | nindent 4 }}
---
apiVersion: batch/v1
kind: Job
{{ include "edns-proxy.metadata" (dict "root" . "suffix" "check" "annotations" (merge (dict "helm.sh/hook-output-log-policy" "hook-failed") $hook)) }}
spec:
  backoffLimit: 0
  # Below Helm's own five minutes.
  activeDeadlineSeconds: 240
  ttlSecondsAfterFinished: 3600
  template:
    metadata:
      labels:
        {{- include "edns-proxy.hookLabels" (dict "root" . "hook" "check") | nindent 8 }}
      annotations: { linkerd.io/inject: disabled }
    spec:
      {{- include "edns-proxy.hookSpec" . | nindent 6 }}
      dnsPolicy: {{ include "edns-proxy.dnsPolicy" . }}
      containers:
        - name: check
          {{- include "edns-proxy.hookContainer" . | nindent 10 }}
          args: [check, --config, /etc/edns-proxy/config.yaml]
          {{- $env := deepCopy (.Values.env | default list) }}
          {{- /* At an install, a parent chart may be about to make the Secrets. An older image ignores a variable. */}}
          {{- if .Release.IsInstall }}
          {{- range $env }}
          {{- with (.valueFrom).secretKeyRef | default (.valueFrom).configMapKeyRef }}{{ $_ := set . "optional" true }}{{ end }}
          {{- end }}
          {{- $env = append $env (dict "name" "EDNS_PROXY_ALLOW_MISSING_FILES" "value" "1") }}
          {{- end }}
          {{- with $env }}
          env:
            {{- toYaml . | nindent 12 }}
          {{- end }}
          volumeMounts:
            - { name: config, mountPath: /etc/edns-proxy, readOnly: true }
      volumes:
        - name: config
          projected:
            sources:
              - configMap:
                  name: {{ include "edns-proxy.name" . }}-check
              {{- /* Optional, so that the check names a missing file at once, rather than the pod waiting for it. */}}
              {{- range include "edns-proxy.fileSources" (dict "root" . "cookies" $cookies) | fromYamlArray }}
              {{- with .secret | default .configMap }}{{ $_ := set . "optional" true }}{{ end }}
              - {{ toJson . }}
              {{- end }}
{{- end }}
