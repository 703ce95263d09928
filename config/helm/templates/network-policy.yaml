{{- with .Values.networkPolicy }}
{{- if .enabled }}
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
{{ include "edns-proxy.metadata" (dict "root" $) }}
spec:
  podSelector:
    matchLabels:
      {{- include "edns-proxy.selector" $ | nindent 6 }}
  policyTypes: [Ingress{{ if .egress }}, Egress{{ end }}]
  ingress:
    - ports:
        {{- range include "edns-proxy.ports" $ | fromYamlArray }}
        - { protocol: {{ .protocol }}, port: {{ .container }} }
        {{- end }}
      {{- with .clients }}
      from:
        {{- toYaml . | nindent 8 }}
      {{- end }}
    {{- with .monitoring }}
    - ports:
        - { protocol: TCP, port: 9153 }
      from:
        {{- toYaml . | nindent 8 }}
    {{- end }}
    {{- if .clients }}
    # For `helm test`.
    - ports:
        - { protocol: UDP, port: 1053 }
      from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: {{ $.Chart.Name }}-test
              app.kubernetes.io/instance: {{ quote $.Release.Name }}
    {{- end }}
  {{- with .egress }}
  egress:
    {{- toYaml . | nindent 4 }}
  {{- end }}
{{- end }}
{{- end }}
