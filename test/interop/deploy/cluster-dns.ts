/**
 * A program that answers on port 53 of its first argument as CoreDNS does for a cluster's zone: AA without RA, no
 * compression, and a connection's queries in order. On its second it is a resolver that knows every other name.
 */
import { createSocket } from 'node:dgram';
import { once } from 'node:events';
import { createServer } from 'node:net';
import packet from 'dns-packet';
import { frame, onFrames } from '../../support/messages.js';

const NXDOMAIN = 3;
const SERVFAIL = 2;
const SOA = { type: 'SOA', name: 'cluster.local', ttl: 30, data: { mname: 'ns', rname: 'admin', minimum: 30 } };
const SERVICES = {
  'kubernetes.default.svc.cluster.local': { ttl: 300, addresses: ['10.96.0.1'] },
  'headless.default.svc.cluster.local': { ttl: 30, addresses: Array.from({ length: 100 }, (_, i) => `10.244.1.${i}`) },
  'once.default.svc.cluster.local': { ttl: 1, addresses: ['10.96.0.2'] },
};
let askedOnce = false;

function clusterReply({ name, type }) {
  const flags = packet.AUTHORITATIVE_ANSWER;
  const service = SERVICES[name.toLowerCase()];
  if (name.startsWith('once.') && askedOnce) return { flags: SERVFAIL };
  askedOnce ||= name.startsWith('once.');
  if (!service || type !== 'A') return { flags: flags | (service ? 0 : NXDOMAIN), authorities: [SOA] };
  return { flags, answers: service.addresses.map((data) => ({ name, type, ttl: service.ttl, data })) };
}

function resolverReply({ name, type }) {
  const answers = type === 'A' ? [{ name, type, ttl: 300, data: '203.0.113.1' }] : [];
  return { flags: packet.RECURSION_AVAILABLE, answers };
}

function respond(bytes, transport) {
  const { id, flags, questions, additionals } = packet.decode(bytes);
  const inCluster = /cluster\.local$/i.test(questions[0].name);
  if (inCluster) console.log(transport, questions[0].name);
  const reply = (inCluster ? clusterReply : resolverReply)(questions[0]);
  const opt = additionals.filter(({ type }) => type === 'OPT').map((record) => ({ ...record, options: [] }));
  const allFlags = reply.flags | (flags & packet.RECURSION_DESIRED);
  return packet.encode({ ...reply, type: 'response', id, flags: allFlags, questions, additionals: opt });
}

for (const host of process.argv.slice(2)) {
  const udp = createSocket({ type: 'udp4', recvBufferSize: 1 << 22 });
  udp.on('message', (bytes, from) => udp.send(respond(bytes, `udp ${host}`), from.port, from.address));
  const tcp = createServer((socket) => {
    socket.on('error', () => undefined);
    onFrames(socket, (bytes) => socket.write(frame(respond(bytes, `tcp ${host}`))));
  });
  await Promise.all([once(udp.bind(53, host), 'listening'), once(tcp.listen(53, host), 'listening')]);
}
console.log('listening');
