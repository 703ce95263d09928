export type { ConfigInput } from './config/schema.js';
export type { LostEvents, TrafficObserver } from './control/library-observer.js';
export type { TrafficEvent } from './telemetry/traffic-events.js';
export { RunError, UsageError } from './errors.js';
export type { BoundAddress } from './ingress/listeners.js';
export * from './names/index.js';
export { startProxy, type RunningProxy } from './runtime/start-proxy.js';
