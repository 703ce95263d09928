/** What to tell someone who wrote a key that does not exist. */
import { distance } from 'fastest-levenshtein';
import { keysAt } from './keys.js';

type Section = readonly (string | number)[];

/** The words of dnsdist, CoreDNS, Unbound, BIND, dnsmasq and their like, by what does the same here. */
const FOREIGN_WORDS: Record<string, string> = {
  'Resolvers go in upstreams':
    'forwarders forwarder forward forward-addr forward-host to server servers nameserver nameservers resolver resolvers backend backends newServer upstream-dns',
  'Address and port go in listen, as in listen: 0.0.0.0:53':
    'port ports bind interface interfaces listen-address listen-addrs listen-on listen-port listeners setLocal addLocal',
  'Zones go in routes, as in routes: [{ zones: corp.example, upstreams: 192.0.2.10 }]':
    'zone zones domain domains suffix forward-zone forward-zones stub-zone stubDomains conditional rules',
  'Only the clients in access.allow are served; a route with clients and answer: refused denies some of them its zones':
    'deny denied disallow acl access-control allow-query allow-from allow-recursion setACL addACL',
  'A route with answer: nxdomain blocks zones, and local.hosts takes block lists':
    'block blocking blocklist blocklists blacklist denylist local-zone rcode action',
  'Records go in local.records, and hosts files in local.hosts':
    'local-data host-record cname addn-hosts hostsfile hosts-files customDNS static',
  'A route with types: AAAA and answer: nodata hides IPv6 addresses': 'filter-aaaa ipv6-disabled disable-ipv6',
  'A route takes queries by types': 'qtype qtypes',
  'A route takes queries by clients': 'subnet subnets netmask match-clients view views',
  'The key is cache.minTtl': 'cache-min-ttl min-cache-ttl',
  'The key is cache.maxTtl': 'cache-max-ttl max-cache-ttl',
  'The key is cache.maxNegativeTtl': 'cache-max-negative-ttl max-ncache-ttl neg-ttl negative-ttl denial',
  'The key is cache.size, in bytes': 'cache-size msg-cache-size max-cache-size max-entries',
  'The key is cache.stale': 'serve-stale serve-expired serve-expired-ttl use-stale-cache',
  'The key is edns.udpSize': 'bufsize edns-buffer-size edns-packet-max edns-udp-size max-udp-size',
  'The key is clientSubnet.enabled': 'ecs add-subnet send-client-subnet useClientSubnet',
  'The key is rateLimit.queriesPerSecond': 'qps ip-ratelimit max-qps',
  'The key is selection': 'policy strategy strict-order setServerPolicy upstream-mode',
  'The key is workers': 'threads num-threads processes',
  'The key is admin': 'metrics prometheus health ready webserver',
  'The key is log.level': 'verbosity verbose debug logging',
  'The key is log.queries': 'query-log',
  'The key is url, in an entry of upstreams': 'address addr host',
  'The key is source, in an entry of upstreams': 'outgoing-interface query-source',
  'The key is serverName, in an entry of upstreams': 'tls-servername subjectName sni',
  'Certificates are always verified; an entry of upstreams takes ca and serverName':
    'insecure insecure-skip-verify skip-verify verify validateCertificates',
  'The proxy passes DNSSEC records on, and leaves validation to its upstreams': 'dnssec dnssec-validation trust-anchor',
};

const plain = (key: string): string => key.toLowerCase().replace(/[-_\s]/g, '');

/** A slip of the fingers, and not another word that shares some letters. */
function isNear(written: string, key: string): boolean {
  const letters = (word: string): string => Array.from(word).sort().join();
  if (written.replace(/^min/, 'max') === key.replace(/^min/, 'max')) return false;
  const allowed = key.length >= 8 || letters(written) === letters(key) ? 2 : Number(key.length >= 3);
  return distance(written, key) <= allowed;
}

/** A key that is right but sits in the wrong section. */
function elsewhere(word: string): string | undefined {
  const places = keysAt([]).flatMap((top) => [
    ...(plain(top) === word ? [`the top-level ${top}`] : []),
    ...keysAt([top]).flatMap((key) => (plain(key) === word || plain(top + key) === word ? `${top}.${key}` : [])),
  ]);
  // `enabled` is in many sections, and none of them is likelier than the others.
  return places.length === 1 ? places[0] : places.find((place) => !place.includes('.'));
}

function meant(section: Section, key: string): string | undefined {
  const word = plain(key);
  const siblings = keysAt(section);
  const [outer = '', inner] = key.split('.');
  if (inner !== undefined && siblings.includes(outer) && keysAt([...section, outer]).length > 0) {
    const name = meant([...section, outer], inner);
    return name && `${name}, indented under ${outer}`;
  }
  const near = siblings.filter((other) => plain(other) === word || isNear(word, plain(other)));
  const [nearest] = near.sort((a, b) => distance(word, plain(a)) - distance(word, plain(b)));
  return nearest ?? elsewhere(word);
}

export function adviceOnKey(section: Section, key: string): string {
  const name = meant(section, key);
  const foreign = Object.keys(FOREIGN_WORDS).find((advice) =>
    FOREIGN_WORDS[advice]!.split(' ').some((word) => plain(word) === plain(key)),
  );
  if (name !== undefined) return `Did you mean ${name}?`;
  if (section.length === 0) return foreign ?? 'docs/configuration.md lists the keys';
  const choice = `The keys here are ${keysAt(section).join(', ')}`;
  return foreign === undefined ? choice : `${foreign}. ${choice}`;
}
