# Alerts for edns-proxy. They select by metric name, so any job name will do.
# Put the address at which you keep the docs in front of each runbook_url.
groups:
  - name: edns-proxy-service
    rules:
      - alert: EdnsProxyFailureRate
        # The floor on traffic keeps one bad name on an idle proxy from waking anyone.
        expr: |
          sum by (namespace, job) (rate(edns_proxy_responses_total{rcode="SERVFAIL"}[5m]))
            / (sum by (namespace, job) (rate(edns_proxy_responses_total[5m])) > 1)
            > 0.05
        for: 10m
        labels: { severity: critical }
        annotations:
          summary: '{{ $value | humanizePercentage }} of the replies of {{ $labels.job }} are SERVFAIL.'
          runbook_url: docs/runbook.md#ednsproxyfailurerate

      - alert: EdnsProxyDrops
        # The other reasons are the sender's doing, or a limit that was set on purpose.
        expr: |
          sum by (namespace, job, instance, reason) (
            rate(edns_proxy_dropped_total{reason=~"receive_queue|send_failed|internal_error"}[5m])
          ) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} drops {{ $value | humanize }} queries a second ({{ $labels.reason }}).'
          runbook_url: docs/runbook.md#ednsproxydrops

      - alert: EdnsProxyOverloaded
        expr: |
          sum by (namespace, job, instance) (rate(edns_proxy_rejected_total{reason="overload"}[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} is at limits.queries and turns away {{ $value | humanize }} queries a second.'
          runbook_url: docs/runbook.md#ednsproxyoverloaded

      - alert: EdnsProxyBinaryLabelsSeen
        expr: |
          sum by (namespace, job) (increase(edns_proxy_rejected_total{reason="binary_label"}[15m])) > 0
        labels: { severity: info }
        annotations:
          summary: 'A client of {{ $labels.job }} sends binary labels, and gets FORMERR.'
          runbook_url: docs/runbook.md#ednsproxybinarylabelsseen

      - alert: EdnsProxyClientRepliesLost
        expr: |
          max by (namespace, job, instance) (edns_proxy_findings{kind="replies_lost"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'Large UDP replies do not reach a client of {{ $labels.instance }}.'
          runbook_url: docs/runbook.md#ednsproxyclientreplieslost

      - alert: EdnsProxyClientNoTcpRetry
        expr: |
          max by (namespace, job, instance) (edns_proxy_findings{kind="no_tcp_retry"}) > 0
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: 'A client of {{ $labels.instance }} does not follow TC over TCP.'
          runbook_url: docs/runbook.md#ednsproxyclientnotcpretry

  - name: edns-proxy-upstreams
    rules:
      - alert: EdnsProxyUpstreamDown
        # One that loops or fails is out of the rotation too, but has an alert of its own.
        expr: |
          min by (namespace, job, upstream) (
            edns_proxy_upstream_up unless ignoring (kind) (edns_proxy_findings{kind=~"loop|failing"} > 0)
          ) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} does not answer {{ $labels.job }}.'
          runbook_url: docs/runbook.md#ednsproxyupstreamdown

      - alert: EdnsProxyAllUpstreamsDown
        expr: |
          max by (namespace, job, instance) (edns_proxy_upstream_up) == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: 'No upstream answers {{ $labels.instance }}.'
          runbook_url: docs/runbook.md#ednsproxyallupstreamsdown

      # What the forwarder learns expires and is learned again. The windows of 15 minutes bridge those gaps.
      - alert: EdnsProxyBlackHoleLearned
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="black_hole"}[15m])) == 1
            or max by (namespace, job, upstream) (max_over_time(edns_proxy_upstream_black_hole[15m])) == 1
        labels: { severity: warning }
        annotations:
          summary: 'Large UDP replies from {{ $labels.upstream }} are lost on the way to {{ $labels.job }}.'
          runbook_url: docs/runbook.md#ednsproxyblackholelearned

      - alert: EdnsProxyEdnsLost
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="no_edns"}[15m])) == 1
            or min by (namespace, job, upstream) (min_over_time(edns_proxy_upstream_edns[15m])) == 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} rejects EDNS, so DNSSEC queries cannot use it.'
          runbook_url: docs/runbook.md#ednsproxyednslost

      - alert: EdnsProxyUdpBlocked
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="udp_blocked"}[15m])) == 1
            or min by (namespace, job, upstream) (min_over_time(edns_proxy_upstream_udp[15m])) == 0
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} answers {{ $labels.job }} over TCP only.'
          runbook_url: docs/runbook.md#ednsproxyudpblocked

      - alert: EdnsProxyLoop
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="loop"}[15m])) == 1
            or sum by (namespace, job, upstream) (increase(edns_proxy_upstream_loops_total[15m])) > 0
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.upstream }} sends queries back to {{ $labels.job }}.'
          runbook_url: docs/runbook.md#ednsproxyloop

      - alert: EdnsProxyUpstreamFailing
        expr: |
          max by (namespace, job, upstream) (edns_proxy_findings{kind="failing"}) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} fails the queries of {{ $labels.job }}.'
          runbook_url: docs/runbook.md#ednsproxyupstreamfailing

      - alert: EdnsProxyOptionsLost
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="no_options"}[15m])) == 1
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} fails queries with EDNS options.'
          runbook_url: docs/runbook.md#ednsproxyoptionslost

      - alert: EdnsProxyAdRejected
        expr: |
          max by (namespace, job, upstream) (max_over_time(edns_proxy_findings{kind="no_ad"}[15m])) == 1
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.upstream }} fails queries with the AD bit.'
          runbook_url: docs/runbook.md#ednsproxyadrejected

      - alert: EdnsProxyOversizeReplies
        expr: |
          max by (namespace, job, upstream) (edns_proxy_findings{kind="oversize"}) > 0
        for: 10m
        labels: { severity: info }
        annotations:
          summary: '{{ $labels.upstream }} sends UDP replies above the advertised size.'
          runbook_url: docs/runbook.md#ednsproxyoversizereplies

  - name: edns-proxy-process
    rules:
      - alert: EdnsProxyReloadFailed
        expr: |
          min by (namespace, job, instance) (edns_proxy_config_last_reload_successful) == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} could not load its changed configuration, and runs on the one before.'
          runbook_url: docs/runbook.md#ednsproxyreloadfailed

      - alert: EdnsProxyWorkerRestarts
        expr: |
          sum by (namespace, job, instance) (increase(edns_proxy_worker_restarts_total[15m])) > 0
        labels: { severity: warning }
        annotations:
          summary: 'A worker of {{ $labels.instance }} died and was replaced.'
          runbook_url: docs/runbook.md#ednsproxyworkerrestarts

      - alert: EdnsProxyInstanceDown
        # A target is ours if it served our metrics in the last day.
        expr: |
          (up and on (namespace, job, instance) last_over_time(edns_proxy_build_info[1d])) == 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: 'Prometheus cannot scrape {{ $labels.instance }}.'
          runbook_url: docs/runbook.md#ednsproxyinstancedown

      - alert: EdnsProxyNoInstanceUp
        # A job that served our metrics in the last day and no longer does, or no such job at all.
        expr: |
          (
            count by (namespace, job) (last_over_time(edns_proxy_build_info[1d]))
              unless count by (namespace, job) (edns_proxy_build_info)
          )
          or (absent(edns_proxy_build_info) unless on () last_over_time(edns_proxy_build_info[1d]))
        for: 3m
        labels: { severity: critical }
        annotations:
          summary: 'No instance of {{ or $labels.job "edns-proxy" }} is up.'
          runbook_url: docs/runbook.md#ednsproxynoinstanceup
