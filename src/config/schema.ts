/** Every key of the configuration, with its default. Durations come out in milliseconds, and sizes in bytes. */
import { z } from 'zod';
import { UsageError } from '../errors.js';
import { parseDnstapOutput } from './dnstap-output.js';
import { parseZone } from './zone.js';
import {
  adminAddress,
  byAddress,
  byteSize,
  cidr,
  duration,
  flag,
  integer,
  ipAddress,
  listenUrl,
  listOf,
  lines,
  logLevel,
  oneOf,
  parsed,
  recordType,
  serviceUrl,
  share,
  switchable,
  workerCount,
} from './values.js';

const LOOPBACK = ['127.0.0.0/8', '::1/128'];
/** Private, shared and link-local ranges: never an open resolver by default. */
const NEARBY = [
  '10.0.0.0/8',
  '172.16.0.0/12',
  '192.168.0.0/16',
  '100.64.0.0/10',
  '169.254.0.0/16',
  'fc00::/7',
  'fe80::/10',
];
/** RFC 6891 §6.2.5 */
const RFC6891_LADDER = [4096, 1400, 512];

const file = z.string({ error: 'must be the path of a file' }).min(1, 'must be the path of a file');
const mode = oneOf('relay', 'forwarder');
const selection = oneOf('fastest', 'ordered', 'roundRobin');
const udpSize = integer(512, 65535);
const localUrl = serviceUrl.transform(parsed(byAddress));

const upstreamObject = z.strictObject({
  url: serviceUrl.refine((url) => url.port !== 0, 'needs a port other than 0'),
  ca: file.optional(),
  serverName: z.string({ error: 'must be a host name' }).min(1, 'must be a host name').optional(),
  cert: file.optional(),
  key: file.optional(),
  source: ipAddress.optional(),
  proxyProtocol: flag.prefault(false),
});

const upstream = z.preprocess(
  (input: string | z.input<typeof upstreamObject>) => (typeof input === 'object' ? input : { url: input }),
  upstreamObject,
);

/** What a route may set for itself. */
const cachePolicy = {
  enabled: flag,
  minTtl: duration('0s', '1d'),
  maxTtl: duration('1s', '7d'),
  maxNegativeTtl: duration('0s', '1d'),
  prefetch: flag,
  stale: duration('0s', '7d'),
  rotate: flag,
};

const route = z.strictObject({
  name: z
    .union([z.string(), z.number()], { error: 'must be text' })
    .transform(String)
    .refine((name) => /^[\p{L}\w .:/@+-]{1,64}$/u.test(name), 'must be 1 to 64 letters, digits, spaces or ._-:/@+')
    .optional(),
  zones: listOf(z.string({ error: 'must be a domain name' }).transform(parsed(parseZone)), 1),
  types: listOf(recordType, 1).optional(),
  clients: listOf(cidr, 1).optional(),
  answer: oneOf('nxdomain', 'nodata', 'refused').optional(),
  upstreams: listOf(upstream, 1).optional(),
  mode: mode.optional(),
  selection: selection.optional(),
  cache: switchable(z.strictObject(cachePolicy).partial()).optional(),
});

const ladder = z
  .preprocess(
    (input: string | number | (string | number)[]) => (/^rfc ?6891$/i.test(String(input)) ? RFC6891_LADDER : input),
    listOf(udpSize, 1),
  )
  .transform(
    parsed((sizes) => {
      if (sizes.length <= 3 && sizes.every((size, i) => i === 0 || size < sizes[i - 1]!)) return sizes;
      throw new UsageError('must be rfc6891, or up to three sizes, each smaller than the one before');
    }),
  );

export const schema = z.strictObject({
  listen: listOf(listenUrl, 1).prefault('127.0.0.1:1053'),
  tls: z.strictObject({ cert: file.optional(), key: file.optional() }).prefault({}),
  admin: adminAddress.prefault('127.0.0.1:9153'),
  mode: mode.prefault('relay'),
  upstreams: listOf(upstream, 1).optional(),
  selection: selection.prefault('fastest'),
  routes: listOf(route).prefault([]),
  local: z
    .strictObject({
      hosts: listOf(file).prefault([]),
      records: lines.prefault([]),
      ttl: duration('0s', '1w').prefault('60s'),
    })
    .prefault({}),
  bootstrap: listOf(
    localUrl.refine((url) => url.scheme === 'dns' && url.port !== 0, 'must be a plain address'),
  ).prefault([]),
  discovery: z.strictObject({ interval: duration('100ms', '1h').prefault('10s') }).prefault({}),
  timeout: duration('100ms', '60s').prefault('4s'),
  relay: z.strictObject({ truncate: flag.prefault(false) }).prefault({}),
  edns: z
    .strictObject({
      udpSize: udpSize.prefault(1232),
      ladder: ladder.prefault([1232, 512]),
      memory: duration('100ms', '1h').prefault('5m'),
    })
    .prefault({}),
  clientSubnet: switchable(
    z.strictObject({
      enabled: flag.prefault(false),
      ipv4Prefix: integer(0, 32).prefault(24),
      ipv6Prefix: integer(0, 128).prefault(56),
    }),
  ).prefault({}),
  cookies: switchable(z.strictObject({ enabled: flag.prefault(true), secretFile: file.optional() })).prefault({}),
  cache: switchable(
    z.strictObject({
      enabled: cachePolicy.enabled.prefault(true),
      size: byteSize('1MiB', '2GiB').prefault('64MiB'),
      minTtl: cachePolicy.minTtl.prefault('0s'),
      maxTtl: cachePolicy.maxTtl.prefault('1d'),
      maxNegativeTtl: cachePolicy.maxNegativeTtl.prefault('1h'),
      failureTtl: duration('1s', '5m').prefault('2s'),
      prefetch: cachePolicy.prefetch.prefault(true),
      stale: cachePolicy.stale.prefault('1d'),
      rotate: cachePolicy.rotate.prefault(true),
    }),
  ).prefault({}),
  access: z
    .strictObject({
      allow: listOf(cidr).prefault([...LOOPBACK, ...NEARBY]),
      zoneOperations: listOf(cidr).prefault(LOOPBACK),
      proxyProtocol: listOf(cidr).prefault([]),
    })
    .prefault({}),
  rateLimit: z
    .strictObject({
      queriesPerSecond: integer(0, 10_000_000).prefault(0),
      burst: integer(1, 10_000_000).optional(),
      ipv4Prefix: integer(0, 32).prefault(32),
      ipv6Prefix: integer(0, 128).prefault(64),
      slip: integer(0, 100).prefault(2),
    })
    .prefault({}),
  limits: z
    .strictObject({
      queries: integer(1, 50_000).prefault(16_384),
      connections: integer(1, 1_000_000).prefault(4096),
      connectionsPerClient: integer(1, 1_000_000).prefault(256),
      pipelined: integer(1, 10_000).prefault(128),
      bufferedBytes: byteSize('256KiB', '2GiB').prefault('32MiB'),
      idle: duration('100ms', '1h').prefault('10s'),
      slowRead: duration('100ms', '1h').prefault('10s'),
      handshake: duration('100ms', '1m').prefault('5s'),
    })
    .prefault({}),
  shutdown: z
    .strictObject({ delay: duration('0s', '1h').prefault('0s'), grace: duration('0s', '1h').prefault('10s') })
    .prefault({}),
  workers: workerCount.prefault(1),
  udpIo: oneOf('auto', 'batch', 'portable').prefault('auto'),
  reusePort: flag.prefault(false),
  control: z.strictObject({ tokenFile: file.optional() }).prefault({}),
  dnstap: z.strictObject({ output: file.transform(parsed(parseDnstapOutput)).optional() }).prefault({}),
  log: z
    .strictObject({
      level: logLevel.prefault('info'),
      format: oneOf('auto', 'json', 'text').prefault('auto'),
      queries: share.prefault(0),
    })
    .prefault({}),
});

/** A configuration as it is written: the keys of the YAML file. */
export type ConfigInput = z.input<typeof schema>;
/** Checked, with defaults, but before any file that it names is read. */
export type Settings = z.output<typeof schema>;
export type RouteSettings = z.output<typeof route>;
export type UpstreamSettings = z.output<typeof upstreamObject>;
