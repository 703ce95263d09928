/** The schema of the chart's values. Helm checks values against it, so a misspelt key stops an install. */
import { z } from 'zod';
import { keysAt } from '../src/config/keys.js';

/** The keys of the configuration that the chart derives from other values. */
const SET_BY_CHART = ['listen', 'admin', 'tls', 'shutdown', 'reusePort'];

/** Knows the proxy's keys. Their values have too many spellings for a JSON schema, and the proxy checks them. */
function configSection(path: readonly string[]): z.ZodObject {
  const keys = keysAt(path).filter((key) => path.length > 0 || !SET_BY_CHART.includes(key));
  const valueOf = (key: string): z.ZodType =>
    keysAt([...path, key]).length > 0 ? sectionOrSwitch([...path, key]) : z.unknown();
  return section(Object.fromEntries(keys.map((key) => [key, valueOf(key)])));
}

/** `cache: false` is short for `cache: { enabled: false }`. */
function sectionOrSwitch(path: readonly string[]): z.ZodType {
  return keysAt(path).includes('enabled') ? z.union([configSection(path), z.boolean()]) : configSection(path);
}

function section(shape: Record<string, z.ZodType>): z.ZodObject {
  return z.strictObject(shape).partial();
}

const text = z.string();
const enabled = z.boolean();
const texts = z.record(text, text);
/** A part of a Kubernetes object, which the cluster checks. */
const object = z.looseObject({});
const objects = z.array(object);
const whole = (least: number, most: number): z.ZodType => z.int().min(least).max(most);
const count = (least: number): z.ZodType => whole(least, 10_000);
const resources = section({ requests: object, limits: object });
const nodePort = whole(0, 65535);
const trafficPolicy = z.enum(['Cluster', 'Local']);

const values = section({
  image: section({
    repository: text.min(1),
    // A number with a fraction has lost its form: 1.10 arrives as 1.1.
    tag: z.union([text, z.int().min(0)]),
    digest: text.regex(/^(sha256:[0-9a-f]{64})?$/),
    pullPolicy: z.enum(['Always', 'IfNotPresent', 'Never']),
  }),
  imagePullSecrets: z.array(z.strictObject({ name: text })),
  // A null asks for the chart's default.
  config: configSection([]).extend({
    workers: z.union([whole(1, 256), z.literal('auto')]).nullish(),
    cache: sectionOrSwitch(['cache']).nullish(),
  }),
  check: section({ enabled }),
  test: section({ name: text.regex(/^[^\s-]\S*$/) }),
  nodeLocal: section({
    enabled,
    address: text.regex(/^([0-9]{1,3}(\.[0-9]{1,3}){3}|[0-9a-fA-F]*:[0-9a-fA-F:]*:[0-9a-fA-F]+)$/),
    clusterDns: text,
    zones: z.array(text).min(1),
    adminPort: whole(1, 65535),
    resources,
  }),
  extraFiles: objects,
  ipv6: z.boolean(),
  tls: section({ secretName: text, dot: z.boolean(), doh: z.boolean() }),
  cookieSecret: section({ enabled, existingSecret: text }),
  shutdown: section({ delaySeconds: whole(0, 3600), graceSeconds: whole(0, 3600) }),
  kind: z.enum(['Deployment', 'DaemonSet']),
  replicas: count(0),
  autoscaling: section({ enabled, minReplicas: count(1), maxReplicas: count(1), targetCpu: count(1) }),
  disruptionBudget: section({ enabled, maxUnavailable: z.union([count(0), text.regex(/^[0-9]+%$/)]) }),
  resources,
  service: section({
    type: z.enum(['ClusterIP', 'NodePort', 'LoadBalancer']),
    port: whole(1, 65535),
    clusterIP: text,
    internalTrafficPolicy: trafficPolicy,
    externalTrafficPolicy: trafficPolicy,
    ipFamilyPolicy: z.enum(['', 'SingleStack', 'PreferDualStack', 'RequireDualStack']),
    loadBalancerSourceRanges: z.array(text),
    loadBalancerClass: text,
    trafficDistribution: text,
    nodePorts: section({ dns: nodePort, dot: nodePort, doh: nodePort }),
    labels: texts,
    annotations: texts,
  }),
  serviceAccount: section({ create: z.boolean(), name: text, annotations: texts }),
  networkPolicy: section({ enabled, clients: objects, monitoring: objects, egress: objects }),
  serviceMonitor: section({ enabled, interval: text.regex(/^([0-9]+(ms|s|m|h))+$/), labels: texts }),
  prometheusRule: section({ enabled, runbookUrl: text.regex(/^[^\s#]+$/), labels: texts }),
  dashboard: section({ enabled, labels: texts, annotations: texts }),
  dnsPolicy: z.enum(['ClusterFirst', 'Default']),
  podSecurityContext: object,
  securityContext: object,
  topologySpreadConstraints: objects,
  affinity: object,
  nodeSelector: texts,
  tolerations: objects,
  priorityClassName: text,
  commonLabels: texts,
  podAnnotations: texts,
  podLabels: texts,
  env: objects,
  fullnameOverride: text.regex(/^([a-z][-a-z0-9]*)?$/),
  // A parent chart passes these to each of its dependencies.
  global: object,
  enabled,
});

export const chartSchema = z.toJSONSchema(values, { target: 'draft-7' });
