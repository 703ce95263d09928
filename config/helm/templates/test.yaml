{{- $annotations := dict
  "helm.sh/hook" "test"
  "helm.sh/hook-delete-policy" "before-hook-creation"
  "linkerd.io/inject" "disabled" }}
{{- $labels := include "edns-proxy.hookLabels" (dict "root" . "hook" "test") | fromYaml }}
apiVersion: v1
kind: Pod
{{ include "edns-proxy.metadata" (dict "root" . "suffix" "test" "annotations" $annotations "selector" $labels) }}
spec:
  {{- include "edns-proxy.hookSpec" . | nindent 2 }}
  containers:
    - name: lookup
      {{- include "edns-proxy.hookContainer" . | nindent 6 }}
      command:
        - node
        - --eval
        - |
          {{- .Files.Get "files/lookup.cjs" | trim | nindent 10 }}
        {{- if include "edns-proxy.isNodeLocal" . }}
        - {{ quote .Values.nodeLocal.address }}
        - "53"
        {{- else }}
        - {{ include "edns-proxy.name" . }}.{{ .Release.Namespace }}.svc
        - {{ quote .Values.service.port }}
        {{- end }}
        - {{ (.Values.test).name | default "kubernetes.default.svc.cluster.local" | quote }}
