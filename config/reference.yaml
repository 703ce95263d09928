# Every key, at its default. Those that have none are commented out. docs/configuration.md gives the ranges.

listen: [127.0.0.1:1053] # UDP and TCP; also udp://, tcp://, tls:// and https://
admin: 127.0.0.1:9153 # metrics, health and the status page; or false
tls:
  # cert: cert.pem
  # key: key.pem

mode: relay # or forwarder
upstreams: # without any, the name servers of /etc/resolv.conf
  # - 192.0.2.53
  # - url: tls://192.0.2.54
  #   serverName: dns.example
  #   ca: ca.pem
  #   cert: client.pem
  #   key: client.key
  #   source: 192.0.2.1
  #   proxyProtocol: false
selection: fastest # or ordered, roundRobin
routes:
  # - zones: [corp.example]
  #   upstreams: [192.0.2.10]
  #   mode: forwarder
  #   selection: ordered
  #   name: corp
  #   cache: { maxTtl: 30s }
  #   clients: [10.1.0.0/16]
  # - zones: [.]
  #   types: [AAAA]
  #   answer: nodata # or nxdomain, refused
local:
  hosts: [] # files like /etc/hosts
  records: [] # lines like "api.corp.example 60 A 192.0.2.7"
  ttl: 60s
bootstrap: [] # servers that look up upstreams' host names
discovery:
  interval: 10s # between those lookups
timeout: 4s # for the whole query

relay:
  truncate: false # cut a UDP reply that is larger than the client advertised

edns:
  udpSize: 1232 # advertised to clients
  ladder: [1232, 512] # advertised upstream, in order; or rfc6891
  memory: 5m # until what was learned of an upstream is checked again

clientSubnet:
  enabled: false
  ipv4Prefix: 24
  ipv6Prefix: 56

cookies:
  enabled: true
  # secretFile: cookie-secrets

cache:
  enabled: true
  size: 64MiB
  minTtl: 0s
  maxTtl: 1d
  maxNegativeTtl: 1h
  failureTtl: 2s
  prefetch: true
  stale: 1d # 0 serves nothing that has expired
  rotate: true

access:
  allow:
    - 127.0.0.0/8
    - ::1/128
    - 10.0.0.0/8
    - 172.16.0.0/12
    - 192.168.0.0/16
    - 100.64.0.0/10
    - 169.254.0.0/16
    - fc00::/7
    - fe80::/10
  zoneOperations: [127.0.0.0/8, '::1/128'] # AXFR, IXFR, UPDATE and NOTIFY
  proxyProtocol: [] # load balancers that send a PROXY header

rateLimit:
  queriesPerSecond: 0 # for each client; 0 is no limit
  # burst: 100
  ipv4Prefix: 32
  ipv6Prefix: 64
  slip: 2

limits:
  queries: 16384
  connections: 4096
  connectionsPerClient: 256
  pipelined: 128
  bufferedBytes: 32MiB
  idle: 10s
  slowRead: 10s
  handshake: 5s

shutdown:
  delay: 0s
  grace: 10s

workers: 1 # or auto
udpIo: auto # or batch, portable
reusePort: false

control:
  # tokenFile: token
dnstap:
  # output: unix:///run/dnstap.sock

log:
  level: info
  format: auto # or json, text
  queries: 0 # the share of queries that get a line
