{{/* The ports that clients use. The container's are above 1023, so it needs no capability. */}}
{{- define "edns-proxy.ports" -}}
- { name: dns, key: dns, protocol: UDP, scheme: udp, container: 1053, service: {{ .Values.service.port }} }
- { name: dns-tcp, key: dns, protocol: TCP, scheme: tcp, container: 1053, service: {{ .Values.service.port }} }
{{- if and .Values.tls.secretName .Values.tls.dot }}
- { name: dot, key: dot, protocol: TCP, scheme: tls, container: 8853, service: 853 }
{{- end }}
{{- if and .Values.tls.secretName .Values.tls.doh }}
- { name: doh, key: doh, protocol: TCP, scheme: https, container: 8443, service: 443 }
{{- end }}
{{- end -}}

{{/* A number or a name. */}}
{{- define "edns-proxy.adminPort" -}}
{{- if include "edns-proxy.isNodeLocal" . }}{{ int .Values.nodeLocal.adminPort }}{{ else }}admin{{ end -}}
{{- end -}}

{{/* The proxy's configuration file. Paths are relative to it. */}}
{{- define "edns-proxy.config" -}}
{{- $host := ternary "[::]" "0.0.0.0" .Values.ipv6 -}}
{{- $listen := list -}}
{{- range include "edns-proxy.ports" . | fromYamlArray -}}
  {{- $listen = append $listen (printf "%s://%s:%v" .scheme $host .container) -}}
{{- end -}}
{{- $shutdown := dict
  "delay" (printf "%vs" .Values.shutdown.delaySeconds)
  "grace" (printf "%vs" .Values.shutdown.graceSeconds) -}}
{{- $own := dict "listen" $listen "admin" (printf "%s:9153" $host) "shutdown" $shutdown -}}
{{- if .Values.tls.secretName -}}
  {{- $_ := set $own "tls" (dict "cert" "tls/tls.crt" "key" "tls/tls.key") -}}
{{- end -}}
{{- if .Values.cookieSecret.enabled -}}
  {{- $_ := set $own "cookies" (dict "secretFile" "cookie-secret") -}}
{{- end -}}
{{- $defaults := dict "mode" "relay" "workers" 1 "cache" (dict "size" "64MiB") -}}
{{- if include "edns-proxy.isNodeLocal" . -}}
  {{- $defaults = include "edns-proxy.nodeLocalDefaults" . | fromYaml -}}
  {{- $own = mergeOverwrite $own (include "edns-proxy.nodeLocalConfig" . | fromYaml) -}}
  {{- $_ := set $own "admin" (printf "%s:%s" $host (include "edns-proxy.adminPort" .)) -}}
{{- end -}}
{{- /* A key without a value keeps its default. A switch becomes a section, so that the chart can add to it. */ -}}
{{- $given := dict -}}
{{- range $key, $value := deepCopy (.Values.config | default dict) -}}
  {{- if kindIs "bool" $value }}{{ $value = dict "enabled" $value }}{{ end -}}
  {{- if not (kindIs "invalid" $value) }}{{ $_ := set $given $key $value }}{{ end -}}
{{- end -}}
{{- if kindIs "invalid" ($given.cache).size }}{{ $_ := unset ($given.cache | default dict) "size" }}{{ end -}}
{{- mergeOverwrite $defaults $given $own | toYaml -}}
{{- end -}}

{{/* Changes with the keys that a reload cannot apply, and only with those: other changes keep the pods and their caches. */}}
{{- define "edns-proxy.restartChecksum" -}}
{{- $config := include "edns-proxy.config" . | fromYaml -}}
{{- list (pick $config "listen" "admin" "workers" "udpIo") (dig "cache" "size" "" $config) (dig "log" "format" "" $config)
  | toJson | sha256sum -}}
{{- end -}}
