# promtool test rules config/prometheus/alerts.test.yml
rule_files: [alerts.yml]
evaluation_interval: 1m

tests:
  - name: a lasting failure rate fires, and a low one or an idle proxy does not
    interval: 1m
    input_series:
      - series: edns_proxy_responses_total{job="dns", instance="a", rcode="SERVFAIL"}
        values: 0+60x30
      - series: edns_proxy_responses_total{job="dns", instance="a", rcode="NOERROR"}
        values: 0+540x30
      - series: edns_proxy_responses_total{job="sound", instance="a", rcode="SERVFAIL"}
        values: 0+6x30
      - series: edns_proxy_responses_total{job="sound", instance="a", rcode="NOERROR"}
        values: 0+594x30
      - series: edns_proxy_responses_total{job="idle", instance="a", rcode="SERVFAIL"}
        values: 0+1x30
    alert_rule_test:
      - { eval_time: 9m, alertname: EdnsProxyFailureRate, exp_alerts: [] }
      - eval_time: 20m
        alertname: EdnsProxyFailureRate
        exp_alerts:
          - exp_labels: { severity: critical, job: dns }
            exp_annotations:
              summary: 10% of the replies of dns are SERVFAIL.
              runbook_url: docs/runbook.md#ednsproxyfailurerate

  - name: the kernel's drops fire, and a client's junk does not
    interval: 1m
    input_series:
      - series: edns_proxy_dropped_total{job="dns", instance="a", reason="receive_queue"}
        values: 0+120x30
      - series: edns_proxy_dropped_total{job="dns", instance="a", reason="short"}
        values: 0+600x30
      - series: edns_proxy_dropped_total{job="dns", instance="a", reason="rate_limit"}
        values: 0+600x30
    alert_rule_test:
      - { eval_time: 9m, alertname: EdnsProxyDrops, exp_alerts: [] }
      - eval_time: 20m
        alertname: EdnsProxyDrops
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a, reason: receive_queue }
            exp_annotations:
              summary: a drops 2 queries a second (receive_queue).
              runbook_url: docs/runbook.md#ednsproxydrops

  - name: lasting overload fires, and one burst does not
    interval: 1m
    input_series:
      - series: edns_proxy_rejected_total{job="dns", instance="a", reason="overload"}
        values: 0+180x30
      - series: edns_proxy_rejected_total{job="dns", instance="b", reason="overload"}
        values: 0x10 5000x20
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyOverloaded
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a }
            exp_annotations:
              summary: a is at limits.queries and turns away 3 queries a second.
              runbook_url: docs/runbook.md#ednsproxyoverloaded

  - name: a single binary label fires for a quarter of an hour
    interval: 1m
    input_series:
      - series: edns_proxy_rejected_total{job="dns", instance="a", reason="binary_label"}
        values: 0x4 1x30
      - series: edns_proxy_rejected_total{job="dns", instance="a", reason="access"}
        values: 0+10x35
    alert_rule_test:
      - { eval_time: 4m, alertname: EdnsProxyBinaryLabelsSeen, exp_alerts: [] }
      - eval_time: 6m
        alertname: EdnsProxyBinaryLabelsSeen
        exp_alerts:
          - exp_labels: { severity: info, job: dns }
            exp_annotations:
              summary: A client of dns sends binary labels, and gets FORMERR.
              runbook_url: docs/runbook.md#ednsproxybinarylabelsseen
      - { eval_time: 25m, alertname: EdnsProxyBinaryLabelsSeen, exp_alerts: [] }

  - name: an upstream that two replicas miss fires once, and a short gap or a failing one does not
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_up{job="dns", instance="a", upstream="192.0.2.1"}
        values: 1 0x15
      - series: edns_proxy_upstream_up{job="dns", instance="b", upstream="192.0.2.1"}
        values: 1 0x15
      - series: edns_proxy_upstream_up{job="dns", instance="a", upstream="192.0.2.2"}
        values: 1x7 0 1x7
      - series: edns_proxy_upstream_up{job="dns", instance="b", upstream="192.0.2.2"}
        values: 1x16
      - series: edns_proxy_upstream_up{job="dns", instance="a", upstream="192.0.2.3"}
        values: 0x16
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.3", kind="failing"}
        values: 1x16
    alert_rule_test:
      - { eval_time: 5m, alertname: EdnsProxyUpstreamDown, exp_alerts: [] }
      - eval_time: 8m
        alertname: EdnsProxyUpstreamDown
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 does not answer dns.
              runbook_url: docs/runbook.md#ednsproxyupstreamdown
      - { eval_time: 8m, alertname: EdnsProxyAllUpstreamsDown, exp_alerts: [] }

  - name: a replica that is cut off from every upstream fires
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_up{job="dns", instance="a", upstream="192.0.2.1"}
        values: 1 0x10
      - series: edns_proxy_upstream_up{job="dns", instance="a", upstream="192.0.2.2"}
        values: 1 0x10
      - series: edns_proxy_upstream_up{job="dns", instance="b", upstream="192.0.2.1"}
        values: 1x11
    alert_rule_test:
      - eval_time: 4m
        alertname: EdnsProxyAllUpstreamsDown
        exp_alerts:
          - exp_labels: { severity: critical, job: dns, instance: a }
            exp_annotations:
              summary: No upstream answers a.
              runbook_url: docs/runbook.md#ednsproxyallupstreamsdown

  - name: a black hole keeps firing while it is forgotten and learned again
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_black_hole{job="dns", instance="a", upstream="192.0.2.1"}
        values: 0 0 1x4 0x3 1x4 0x30
      - series: edns_proxy_upstream_black_hole{job="dns", instance="a", upstream="192.0.2.2"}
        values: 0x45
    alert_rule_test:
      - { eval_time: 1m, alertname: EdnsProxyBlackHoleLearned, exp_alerts: [] }
      - eval_time: 9m
        alertname: EdnsProxyBlackHoleLearned
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: Large UDP replies from 192.0.2.1 are lost on the way to dns.
              runbook_url: docs/runbook.md#ednsproxyblackholelearned
      - { eval_time: 35m, alertname: EdnsProxyBlackHoleLearned, exp_alerts: [] }

  - name: lost EDNS fires until it has been back for a quarter of an hour
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_edns{job="dns", instance="a", upstream="192.0.2.1"}
        values: 1 1 0x4 1x30
      - series: edns_proxy_upstream_edns{job="dns", instance="a", upstream="192.0.2.2"}
        values: 1x37
    alert_rule_test:
      - { eval_time: 1m, alertname: EdnsProxyEdnsLost, exp_alerts: [] }
      - eval_time: 10m
        alertname: EdnsProxyEdnsLost
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 rejects EDNS, so DNSSEC queries cannot use it.
              runbook_url: docs/runbook.md#ednsproxyednslost
      - { eval_time: 25m, alertname: EdnsProxyEdnsLost, exp_alerts: [] }

  - name: blocked UDP fires
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_udp{job="dns", instance="a", upstream="192.0.2.1"}
        values: 1 1 0x4
    alert_rule_test:
      - { eval_time: 1m, alertname: EdnsProxyUdpBlocked, exp_alerts: [] }
      - eval_time: 3m
        alertname: EdnsProxyUdpBlocked
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 answers dns over TCP only.
              runbook_url: docs/runbook.md#ednsproxyudpblocked

  - name: a loop fires
    interval: 1m
    input_series:
      - series: edns_proxy_upstream_loops_total{job="dns", instance="a", upstream="192.0.2.1"}
        values: 0 0 1 2
    alert_rule_test:
      - { eval_time: 1m, alertname: EdnsProxyLoop, exp_alerts: [] }
      - eval_time: 3m
        alertname: EdnsProxyLoop
        exp_alerts:
          - exp_labels: { severity: critical, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 sends queries back to dns.
              runbook_url: docs/runbook.md#ednsproxyloop

  - name: a failed reload fires until one succeeds
    interval: 1m
    input_series:
      - series: edns_proxy_config_last_reload_successful{job="dns", instance="a"}
        values: 1 0x9 1x5
    alert_rule_test:
      - { eval_time: 4m, alertname: EdnsProxyReloadFailed, exp_alerts: [] }
      - eval_time: 8m
        alertname: EdnsProxyReloadFailed
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a }
            exp_annotations:
              summary: a could not load its changed configuration, and runs on the one before.
              runbook_url: docs/runbook.md#ednsproxyreloadfailed
      - { eval_time: 12m, alertname: EdnsProxyReloadFailed, exp_alerts: [] }

  - name: a dead worker fires, and a restart of the whole proxy does not
    interval: 1m
    input_series:
      - series: edns_proxy_worker_restarts_total{job="dns", instance="a"}
        values: 0 0 1x5
      - series: edns_proxy_worker_restarts_total{job="dns", instance="b"}
        values: 3 3 0x5
    alert_rule_test:
      - eval_time: 5m
        alertname: EdnsProxyWorkerRestarts
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a }
            exp_annotations:
              summary: A worker of a died and was replaced.
              runbook_url: docs/runbook.md#ednsproxyworkerrestarts

  - name: a proxy that cannot be scraped fires, and another program's target does not
    interval: 1m
    input_series:
      - series: up{job="dns", instance="a"}
        values: 1 1 0x20
      - series: edns_proxy_build_info{job="dns", instance="a"}
        values: 1 1 stale
      - series: up{job="web", instance="a"}
        values: 1 1 0x20
    alert_rule_test:
      - { eval_time: 5m, alertname: EdnsProxyInstanceDown, exp_alerts: [] }
      - eval_time: 15m
        alertname: EdnsProxyInstanceDown
        exp_alerts:
          - exp_labels: { severity: critical, job: dns, instance: a }
            exp_annotations:
              summary: Prometheus cannot scrape a.
              runbook_url: docs/runbook.md#ednsproxyinstancedown

  - name: replacements that never start fire, and a rollout that works does not
    interval: 1m
    input_series:
      - series: edns_proxy_build_info{job="dns", instance="old"}
        values: 1x5 stale
      - series: up{job="dns", instance="new"}
        values: _x5 0x60
      - series: edns_proxy_build_info{job="rolled", instance="old"}
        values: 1x5 stale
      - series: edns_proxy_build_info{job="rolled", instance="new"}
        values: _x5 1x60
    alert_rule_test:
      - { eval_time: 7m, alertname: EdnsProxyNoInstanceUp, exp_alerts: [] }
      - eval_time: 60m
        alertname: EdnsProxyNoInstanceUp
        exp_alerts:
          - exp_labels: { severity: critical, job: dns }
            exp_annotations:
              summary: No instance of dns is up.
              runbook_url: docs/runbook.md#ednsproxynoinstanceup

  - name: a first install that never starts fires
    interval: 1m
    input_series:
      - series: up{job="dns", instance="a"}
        values: 0x10
    alert_rule_test:
      - eval_time: 10m
        alertname: EdnsProxyNoInstanceUp
        exp_alerts:
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: No instance of edns-proxy is up.
              runbook_url: docs/runbook.md#ednsproxynoinstanceup

  - name: a lasting failing fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="failing"}
        values: 0 1x20
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.2", kind="failing"}
        values: 0x17 1x3
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyUpstreamFailing
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 fails the queries of dns.
              runbook_url: docs/runbook.md#ednsproxyupstreamfailing

  - name: a lasting no_options fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="no_options"}
        values: 0 1x20
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.2", kind="no_options"}
        values: 1 0x20
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyOptionsLost
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 fails queries with EDNS options.
              runbook_url: docs/runbook.md#ednsproxyoptionslost

  - name: a lasting no_ad fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="no_ad"}
        values: 0 1x20
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.2", kind="no_ad"}
        values: 1 0x20
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyAdRejected
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 fails queries with the AD bit.
              runbook_url: docs/runbook.md#ednsproxyadrejected

  - name: a lasting oversize fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="oversize"}
        values: 0 1x20
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.2", kind="oversize"}
        values: 0x17 1x3
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyOversizeReplies
        exp_alerts:
          - exp_labels: { severity: info, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 sends UDP replies above the advertised size.
              runbook_url: docs/runbook.md#ednsproxyoversizereplies

  - name: a lasting replies_lost fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="", kind="replies_lost"}
        values: 0 2x20
      - series: edns_proxy_findings{job="dns", instance="b", upstream="", kind="replies_lost"}
        values: 0x17 1x3
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyClientRepliesLost
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a }
            exp_annotations:
              summary: Large UDP replies do not reach a client of a.
              runbook_url: docs/runbook.md#ednsproxyclientreplieslost

  - name: a lasting no_tcp_retry fires, and one that cleared does not
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="", kind="no_tcp_retry"}
        values: 0 2x20
      - series: edns_proxy_findings{job="dns", instance="b", upstream="", kind="no_tcp_retry"}
        values: 0x17 1x3
    alert_rule_test:
      - eval_time: 20m
        alertname: EdnsProxyClientNoTcpRetry
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, instance: a }
            exp_annotations:
              summary: A client of a does not follow TC over TCP.
              runbook_url: docs/runbook.md#ednsproxyclientnotcpretry

  - name: a relay's findings fire too, though it learns nothing
    interval: 1m
    input_series:
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="black_hole"}
        values: 0 1x5
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="no_edns"}
        values: 0 1x5
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="udp_blocked"}
        values: 0 1x5
      - series: edns_proxy_findings{job="dns", instance="a", upstream="192.0.2.1", kind="loop"}
        values: 0 1x5
    alert_rule_test:
      - eval_time: 3m
        alertname: EdnsProxyBlackHoleLearned
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: Large UDP replies from 192.0.2.1 are lost on the way to dns.
              runbook_url: docs/runbook.md#ednsproxyblackholelearned
      - eval_time: 3m
        alertname: EdnsProxyEdnsLost
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 rejects EDNS, so DNSSEC queries cannot use it.
              runbook_url: docs/runbook.md#ednsproxyednslost
      - eval_time: 3m
        alertname: EdnsProxyUdpBlocked
        exp_alerts:
          - exp_labels: { severity: warning, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 answers dns over TCP only.
              runbook_url: docs/runbook.md#ednsproxyudpblocked
      - eval_time: 3m
        alertname: EdnsProxyLoop
        exp_alerts:
          - exp_labels: { severity: critical, job: dns, upstream: 192.0.2.1 }
            exp_annotations:
              summary: 192.0.2.1 sends queries back to dns.
              runbook_url: docs/runbook.md#ednsproxyloop
