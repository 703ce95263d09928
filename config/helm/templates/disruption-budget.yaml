{{- if and .Values.disruptionBudget.enabled (eq (include "edns-proxy.kind" .) "Deployment") }}
apiVersion: policy/v1
kind: PodDisruptionBudget
{{ include "edns-proxy.metadata" (dict "root" .) }}
spec:
  maxUnavailable: {{ .Values.disruptionBudget.maxUnavailable }}
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels:
      {{- include "edns-proxy.selector" . | nindent 6 }}
{{- end }}
