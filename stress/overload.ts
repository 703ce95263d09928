/** More than the proxy can take. */
import { blockedLog } from './overload/blocked-log.js';
import { clientsUseUpDescriptors, idleConnections, upstreamsUseUpDescriptors } from './overload/connections.js';
import { chartMemory } from './overload/memory.js';
import { flood, silentUpstreams } from './overload/queries.js';
import { randomClients } from './overload/random-clients.js';
import { randomNamesAndAddresses } from './overload/top-tables.js';
import type { Plan } from './rig/trial.js';

export const overload: Plan = {
  'five times capacity': flood,
  'every upstream silent': silentUpstreams,
  '10,000 idle or slow connections': idleConnections,
  'descriptors used up by clients': clientsUseUpDescriptors,
  'descriptors used up toward upstreams': upstreamsUseUpDescriptors,
  'random names and addresses': randomNamesAndAddresses,
  'ever new faulty clients, with workers': randomClients,
  'a blocked log': (trial) => blockedLog(trial, 1),
  'a blocked log, with workers': (trial) => blockedLog(trial, 2),
  "the chart's memory: relay": (trial) => chartMemory(trial, {}),
  "the chart's memory: forwarder": (trial) => chartMemory(trial, { config: { mode: 'forwarder' } }),
  "the chart's memory: node-local": (trial) => chartMemory(trial, { nodeLocal: { enabled: true } }),
};
