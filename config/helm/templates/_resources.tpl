{{/* A size of the proxy's (64MiB) or of Kubernetes (64Mi), in whole MiB. */}}
{{- define "edns-proxy.mebibytes" -}}
{{- $text := toJson . | trimAll "\"" | lower | nospace | trimSuffix "b" -}}
{{- $amount := regexFind "^[0-9.]+" $text -}}
{{- $units := dict "" 1 "k" 1e3 "m" 1e6 "g" 1e9 "t" 1e12 "ki" 1024 "mi" 1048576 "gi" 1073741824 "ti" 1099511627776 -}}
{{- $unit := get $units (trimPrefix $amount $text) -}}
{{- if not (and $amount $unit) }}{{ fail (printf "%v is not a size such as 64Mi" .) }}{{ end -}}
{{- divf (mulf $amount $unit) 1048576 | ceil | int -}}
{{- end -}}

{{- define "edns-proxy.workers" -}}
{{- $workers := (.Values.config).workers | default 1 | toString -}}
{{- if eq $workers "auto" -}}
  {{- $cpu := dig "limits" "cpu" "" .Values.resources
    | required "config.workers: auto needs resources.limits.cpu, or it starts a worker for each core of the node"
    | toString -}}
  {{- divf (trimSuffix "m" $cpu) (ternary 1000 1 (hasSuffix "m" $cpu)) | floor | max 1 -}}
{{- else -}}
  {{- $workers -}}
{{- end -}}
{{- end -}}

{{/* The sizing rule of docs/deployment.md, in MiB: in everyday use, at every limit at once, and the least limit taken. */}}
{{- define "edns-proxy.memory" -}}
{{- $config := include "edns-proxy.config" . | fromYaml -}}
{{- $limits := $config.limits | default dict -}}
{{- $workers := include "edns-proxy.workers" . | int -}}
{{- $processes := add $workers (ternary 1 0 (gt $workers 1)) -}}
{{- $cacheSize := include "edns-proxy.mebibytes" (dig "cache" "size" "" $config | default "64MiB") -}}
{{- $mayCache := regexMatch "forwarder|edns_proxy_mode" (list $config.mode $config.routes .Values.env | toJson | lower) -}}
{{- $cache := ternary $cacheSize 0 $mayCache -}}
{{- $buffers := include "edns-proxy.mebibytes" ($limits.bufferedBytes | default "32MiB") -}}
{{- $queries := int $limits.queries | default 16384 -}}
{{- $connections := int $limits.connections | default 4096 -}}
{{- $waiting := divf (add (mul 6 $queries) (mul 16 $connections)) 1024 | ceil -}}
{{- $peak := add (mul $processes 176) (mul $workers (add $waiting $buffers $cache)) -}}
usual: {{ add (mul $processes 80) (mul $workers $cache) }}
peak: {{ $peak }}
{{- /* Enough unless all limits are reached at once. Never more than 0.1.0 demanded, so that its values still render. */}}
least: {{ add (mul $processes 128) (mul $workers (add (min $waiting 96) $buffers $cache)) }}
{{- end -}}

{{- define "edns-proxy.resources" -}}
{{- $memory := include "edns-proxy.memory" . | fromYaml -}}
{{- $requested := dig "requests" "memory" 0 .Values.resources | include "edns-proxy.mebibytes" | int -}}
{{- $limit := dig "limits" "memory" (printf "%dMi" (max $memory.peak $requested)) .Values.resources -}}
{{- if lt (include "edns-proxy.mebibytes" $limit | int) (int $memory.least) -}}
  {{- fail (printf "resources.limits.memory is %v, but the workers and their caches need %dMi, and up to %dMi in overload. Raise it, or lower config.cache.size, config.limits or config.workers" $limit (int $memory.least) (int $memory.peak)) -}}
{{- end -}}
{{- /* The autoscaler's target is a share of the request, and a small request would add replicas at a trickle. */ -}}
{{- $millicores := ternary 25 (ternary 500 100 (not (empty .Values.autoscaling.enabled))) (not (empty (include "edns-proxy.isNodeLocal" .))) -}}
{{- /* A request above the limit would be refused. */ -}}
{{- $cpu := dig "limits" "cpu" (printf "%dm" (mul $millicores (include "edns-proxy.workers" .))) .Values.resources -}}
{{- $defaults := dict "requests" (dict "cpu" $cpu "memory" (printf "%dMi" (int $memory.usual))) "limits" (dict "memory" $limit) -}}
{{- mergeOverwrite $defaults .Values.resources | toYaml -}}
{{- end -}}
