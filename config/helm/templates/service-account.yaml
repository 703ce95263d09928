{{- if (.Values.serviceAccount).create }}
apiVersion: v1
kind: ServiceAccount
{{ include "edns-proxy.metadata" (dict "root" . "name" (include "edns-proxy.serviceAccountName" .) "annotations" .Values.serviceAccount.annotations) }}
automountServiceAccountToken: false
{{- end }}
