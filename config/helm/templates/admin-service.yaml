# Apart from the DNS Service, so that a load balancer never exposes the metrics or the status page.
apiVersion: v1
kind: Service
{{ include "edns-proxy.metadata" (dict "root" . "suffix" "admin" "labels" (dict "app.kubernetes.io/component" "admin")) }}
spec:
  clusterIP: None
  selector:
    {{- include "edns-proxy.selector" . | nindent 4 }}
  ports:
    - { name: admin, protocol: TCP, port: 9153, targetPort: {{ include "edns-proxy.adminPort" . }} }
