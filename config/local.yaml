# Answers that need no upstream: pinned names, blocked zones, and rules by type and by client.

listen: 127.0.0.1:1053
mode: forwarder
upstreams: [192.0.2.53]

# These come before every route.
local:
  hosts: [hosts] # read again when it changes; block lists with 0.0.0.0 work too
  records:
    - api.corp.example 30 A 192.0.2.7
    - www.corp.example CNAME web.hosting.example
    - _ldap._tcp.corp.example SRV 0 5 389 nas.corp.example
    - corp.example TXT "v=spf1 -all"

routes:
  - { zones: [ads.example], answer: nxdomain }

  # Of the routes for one zone the first that fits wins, so only the lab sees its names.
  - { zones: [lab.example], clients: [10.1.0.0/16], upstreams: [198.51.100.20] }
  - { zones: [lab.example], answer: refused }

  # For a network without IPv6. The routes above have longer zones, and win over it.
  - { name: no-ipv6, zones: [.], types: [AAAA], answer: nodata }
