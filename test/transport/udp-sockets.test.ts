/** Which socket each datagram leaves from, on an injected clock and a network that is told how to behave. */
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { DescriptorBudget, descriptors } from '../../src/net/descriptors.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { Clock } from '../../src/time/clock.js';
import { Attempt } from '../../src/transport/attempt.js';
import { UdpTransport } from '../../src/transport/udp.js';
import { walk } from '../../src/wire/walk.js';
import { query } from '../support/messages.js';

/** `fateOf` gives each new socket its fate: 'answered', 'silent', or the error that sending brings. */
function setUp(fateOf = () => 'answered') {
  const clock = new Clock(() => 0);
  const sockets = [];
  const failures = [];
  let last;
  const io = {
    connect(_address, events) {
      const socket = {
        fate: fateOf(),
        closed: false,
        close: () => (socket.closed = true),
        send(bytes) {
          last = socket;
          socket.react = () => {
            if (socket.fate === 'answered') events.onDatagram(bytes, false);
            else if (socket.fate !== 'silent') events.onError(socket.fate);
          };
        },
      };
      sockets.push(socket);
      return socket;
    },
  };
  const host = {
    address: Endpoint.parse('192.0.2.53', 53),
    config: {},
    outstanding: 0,
    receive: (attempt) => attempt.release(),
    fail: (attempts, failure) => failures.push({ ...failure, attempts: attempts.length }),
    failSoon: (_attempt, failure) => failures.push(failure),
  };
  const transport = new UdpTransport(host, io, clock);
  const all = [];
  onTestFinished(() => {
    for (const attempt of all) attempt.release();
    transport.close();
  });

  /** Returns the socket that it left from. */
  function send(requestor = { attempts: [], parties: {} }, message = query()) {
    const attempt = new Attempt(requestor, host, walk(message), true);
    attempt.sentAt = ++clock.now;
    requestor.attempts.push(attempt);
    all.push(attempt);
    last = undefined;
    transport.send(attempt);
    last?.react();
    return last;
  }

  /** Resends as an exchange does. Returns how many datagrams it took, or Infinity. */
  function lookUp() {
    const requestor = { attempts: [], parties: {} };
    let answered = false;
    while (!answered && requestor.attempts.length < 3) {
      answered = send(requestor).fate === 'answered';
      if (answered) break;
      clock.now += 200;
      transport.renew();
    }
    for (const attempt of requestor.attempts) attempt.release();
    return answered ? requestor.attempts.length : Infinity;
  }

  const times = (count, step) => Array.from({ length: count }, () => step());
  return { clock, sockets, failures, transport, send, lookUp, times };
}

test('a sound upstream keeps its 16 sockets until they age or are renewed', () => {
  const { clock, sockets, transport, send, times } = setUp();
  const counts = [() => undefined, () => transport.renew(), () => transport.renew(), () => (clock.now += 30_000)].map(
    (event) => (event(), times(500, send), sockets.length),
  );
  expect(counts).toEqual([16, 32, 32, 48]);
  expect(sockets.filter(({ closed }) => !closed)).toHaveLength(16);
});

test('a busy socket is replaced after a second, and no sooner', () => {
  const { clock, sockets, send, times } = setUp();
  // Each query moves the clock by a millisecond, so this makes 16 of them take one.
  const flood = (ms) => times(16 * ms, () => ((clock.now -= 15 / 16), send()));
  flood(990);
  expect(sockets).toHaveLength(16);
  flood(500);
  expect(sockets).toHaveLength(32);
});

test.each(['silent', 'ENETUNREACH', 'EINVAL'])('a change of network costs one resend (old sockets: %s)', (fate) => {
  const { sockets, lookUp, times } = setUp();
  times(500, lookUp);
  for (const socket of sockets) socket.fate = fate;
  expect(times(100, lookUp)).toEqual([2, ...times(99, () => 1)]);
});

test.each(['silent', 'ECONNREFUSED'])('a dead replica (%s) costs no lookup, and its ports are given up', (fate) => {
  const fates = fc.sample(fc.constantFrom(fate, 'answered'), { seed: 6, numRuns: 2000 });
  const { sockets, lookUp, times } = setUp(() => fates.pop());
  while (lookUp() === Infinity);
  expect(times(300, lookUp)).not.toContain(Infinity);
  expect(sockets.some((socket) => socket.fate === fate && socket.closed)).toBe(true);
});

test('a socket that alone stays unanswered is replaced', () => {
  const { sockets, send, times } = setUp();
  times(500, send);
  sockets[3].fate = 'silent';
  times(1000, send);
  expect(times(500, send)).not.toContain(sockets[3]);
  expect(sockets).toHaveLength(17);
});

test('silence on all sockets replaces none', () => {
  const { sockets, send, times } = setUp(() => 'silent');
  times(2000, send);
  expect(sockets).toHaveLength(16);
});

test('a query of our own, and an UPDATE, leave from a new port that is closed again', () => {
  const { sockets, send, times } = setUp();
  times(500, send);
  const used = [send({ attempts: [], parties: undefined }), send(undefined, query('example', { opcode: 5 }))];
  expect(used).toEqual(sockets.slice(16));
  expect(used.map(({ closed }) => closed)).toEqual([true, true]);
});

test.each([
  ['ECONNREFUSED', 'unreachable', 1],
  ['EPERM', 'unreachable', 1],
  ['EPROTO', 'unreachable', 1],
  ['EMFILE', 'no_socket', 1],
  ['EMSGSIZE', 'unreachable', 0],
])('%s is reported by name, as %s, and fails %d attempts', (code, kind, attempts) => {
  const { failures, send } = setUp(() => code);
  send();
  expect(failures).toEqual([{ kind, code, attempts, cause: expect.stringContaining(code) }]);
});

test('a hung upstream takes no more than half of the free descriptors', () => {
  const budget = new DescriptorBudget(256);
  const shareOf = vi.spyOn(descriptors, 'shareOf');
  shareOf.mockImplementation((held) => Object.assign(budget, { used: descriptors.used }).shareOf(held));
  onTestFinished(() => shareOf.mockRestore());
  const hung = setUp(() => 'silent');
  hung.times(300, () => hung.send({ attempts: [], parties: undefined }));
  expect(hung.sockets).toHaveLength(64);
  expect(setUp().lookUp()).toBe(1);
});
