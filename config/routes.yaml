# Different resolvers for different zones. The longest zone that holds the name wins.

listen: 127.0.0.1:1053

# For the names that no route takes.
mode: forwarder
upstreams: [192.0.2.53, 192.0.2.54]

routes:
  # Internal names and their reverse zone. The second server is a standby.
  - zones: [corp.example, 10.in-addr.arpa]
    upstreams: [198.51.100.10, 198.51.100.11]
    selection: ordered

  # A zone below that one, whose server is under test: nothing is cached or repaired.
  - zones: [lab.corp.example]
    upstreams: [198.51.100.20]
    mode: relay

  # A small zone whose records change often: short TTLs, and nothing stale.
  - zones: [cluster.local]
    upstreams: [198.51.100.30]
    cache: { maxTtl: 30s, maxNegativeTtl: 5s, stale: 0s }
