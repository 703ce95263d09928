import fc from 'fast-check';
import { expect, test } from 'vitest';
import { RouteTable } from '../../src/gate/routes.js';
import { Endpoint } from '../../src/net/endpoint.js';
import { walk } from '../../src/wire/walk.js';
import { BINARY_LABEL, TYPE, bytes, message, name, query } from '../support/messages.js';

const CLIENT = Endpoint.parse('192.0.2.1', 0);

function tableOf(zones: string[]): RouteTable<string> {
  const table = new RouteTable('default');
  for (const zone of zones) table.add({ zones: [[...name(zone)]] }, zone);
  return table;
}

test.each([
  ['cluster.local', 'cluster.local'],
  ['a.b.cluster.local', 'cluster.local'],
  ['a.svc.cluster.local', 'svc.cluster.local'],
  ['A.SVC.Cluster.LOCAL', 'svc.cluster.local'],
  ['mycluster.local', 'default'],
  ['x\x07cluster.local', 'default'],
  ['cluster.local.example', 'default'],
  ['local', 'default'],
  ['.', 'default'],
])('routes %j to %s', (qname, route) => {
  expect(tableOf(['cluster.local', 'svc.cluster.local']).find(walk(query(qname)), CLIENT)).toBe(route);
});

test('a route for the root takes every name, but no message without a sound question', () => {
  const table = tableOf(['.']);
  expect([query('.'), query('www.example')].map((sent) => table.find(walk(sent), CLIENT))).toEqual(['.', '.']);
  expect(table.find(walk(message()), CLIENT)).toBe('default');
  expect(table.find(walk(query(bytes(BINARY_LABEL, name('example')))), CLIENT)).toBe('default');
});

test('agrees with a search through all zones for the longest', () => {
  const dotted = fc.array(fc.constantFrom('a', 'b', 'ab'), { minLength: 1, maxLength: 4 }).map((all) => all.join('.'));
  fc.assert(
    fc.property(fc.uniqueArray(dotted), dotted, (zones, qname) => {
      const holding = zones.filter((zone) => `.${qname}`.endsWith(`.${zone}`)).sort((a, b) => b.length - a.length);
      expect(tableOf(zones).find(walk(query(qname.toUpperCase())), CLIENT)).toBe(holding[0] ?? 'default');
    }),
    { seed: 1, numRuns: 500 },
  );
});

/** The index of the route that a query takes. */
function routeOf(scopes, qname, type, client = '192.0.2.1') {
  const table = new RouteTable<number | string>('default');
  scopes.forEach(({ zone, ...scope }, i) => table.add({ zones: [[...name(zone)]], ...scope }, i));
  return table.find(walk(query(qname, { type })), Endpoint.parse(client, 0));
}

test.each([
  ['a.corp', TYPE.A, '10.1.2.3', 1],
  ['a.corp', TYPE.AAAA, '10.1.2.3', 1],
  ['a.corp', TYPE.A, '::ffff:10.1.2.3', 1],
  ['a.corp', TYPE.MX, '10.2.0.1', 2],
  ['a.corp', TYPE.AAAA, '10.2.0.1', 0],
  ['a.corp', TYPE.A, '10.2.0.1', 'default'],
  ['a.lab.corp', TYPE.TXT, '2001:db8::1', 3],
  ['a.lab.corp', TYPE.TXT, '10.1.2.3', 1],
  ['a.lab.corp', TYPE.A, '2001:db8::1', 'default'],
])('among those that fit %s, type %d, from %s, takes the first with the longest zone', (qname, type, client, route) => {
  const scopes = [
    { zone: '.', types: [TYPE.AAAA] },
    { zone: 'corp', clients: ['10.1.0.0/16'] },
    { zone: 'corp', types: [TYPE.MX, TYPE.SRV] },
    { zone: 'lab.corp', types: [TYPE.TXT], clients: ['2001:db8::/32'] },
  ];
  expect(routeOf(scopes, qname, type, client)).toBe(route);
});

const DS = 43;

test.each([
  ["a zone's own goes to the default", [{ zone: 'corp' }], 'corp', 'default'],
  ["a zone's own goes to the parent's route", [{ zone: 'lab.corp' }, { zone: 'corp' }], 'LAB.corp', 1],
  ["a child's stays in the zone", [{ zone: 'corp' }], 'lab.corp', 0],
  ['the root has no parent', [{ zone: '.' }], '.', 0],
  ['a fixed answer covers it', [{ zone: 'ads', answer: 'nxdomain' }], 'ads', 0],
  ['a route that lists the type takes it', [{ zone: 'corp', types: [DS] }], 'corp', 0],
  [
    'a refusal that is meant for other clients does not take it',
    [
      { zone: 'corp', clients: ['192.0.2.0/24'] },
      { zone: 'corp', answer: 'refused' },
    ],
    'corp',
    'default',
  ],
])('DS: %s', (_case, scopes, qname, route) => expect(routeOf(scopes, qname, DS)).toBe(route));
