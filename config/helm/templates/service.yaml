{{- if not (include "edns-proxy.isNodeLocal" .) }}
{{- $service := .Values.service }}
{{- if and (hasSuffix "DualStack" $service.ipFamilyPolicy) (not .Values.ipv6) }}
{{- fail "service.ipFamilyPolicy asks for IPv6, so ipv6 must be true" }}
{{- end }}
{{- $nodePorts := $service.nodePorts | default dict }}
{{- if and (eq $service.type "ClusterIP") (compact (values $nodePorts)) }}
{{- fail "service.nodePorts needs service.type: NodePort or LoadBalancer" }}
{{- end }}
apiVersion: v1
kind: Service
{{ include "edns-proxy.metadata" (dict "root" . "labels" $service.labels "annotations" $service.annotations) }}
spec:
  type: {{ $service.type }}
  internalTrafficPolicy: {{ $service.internalTrafficPolicy }}
  {{- if ne $service.type "ClusterIP" }}
  externalTrafficPolicy: {{ $service.externalTrafficPolicy }}
  {{- end }}
  {{- range $key := list "clusterIP" "ipFamilyPolicy" "loadBalancerSourceRanges" "loadBalancerClass" "trafficDistribution" }}
  {{- with get $service $key }}
  {{- dict $key . | toYaml | nindent 2 }}
  {{- end }}
  {{- end }}
  selector:
    {{- include "edns-proxy.selector" . | nindent 4 }}
  ports:
    {{- range include "edns-proxy.ports" . | fromYamlArray }}
    - { name: {{ .name }}, protocol: {{ .protocol }}, port: {{ .service }}, targetPort: {{ .name }}{{ with get $nodePorts .key }}, nodePort: {{ . }}{{ end }} }
    {{- end }}
{{- end }}
