/** The examples and the manual, against the schema. */
import { readFileSync, readdirSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { keepRestartKeys } from '../../src/config/config.js';
import { keysAt } from '../../src/config/keys.js';
import { selfSigned } from '../support/certificate.js';
import { complaint, load, warnings } from './fixture.js';

const fromRoot = (path) => new URL(`../../${path}`, import.meta.url);
const textOf = (path) => readFileSync(fromRoot(path), 'utf8');

/** As the manual writes them: `timeout`, `edns.udpSize`, `routes[].zones`. */
const KEYS = keysAt([]).flatMap((top) => {
  const inner = keysAt([top]).map((key) => `${top}.${key}`);
  return inner.length > 0 ? inner : [top, ...keysAt([top, 0]).map((key) => `${top}[].${key}`)];
});

const PAGE = textOf('docs/configuration.md');

describe('the example', () => {
  const { cert, key } = selfSigned();
  const files = { 'tls/cert.pem': cert, 'tls/key.pem': key, 'tls/ca.pem': cert, hosts: textOf('config/hosts') };
  const examples = readdirSync(fromRoot('config')).filter((name) => name.endsWith('.yaml'));

  test.each(examples)('%s loads, and the manual links to it', (name) => {
    expect(load(textOf(`config/${name}`), { files }).defaultRoute.upstreams).not.toEqual([]);
    expect(PAGE).toContain(`(../config/${name})`);
  });

  // That one spells out the cache of a relay.
  test.each(examples.filter((name) => name !== 'reference.yaml'))('%s gets no warning', (name) => {
    expect(warnings(textOf(`config/${name}`), { files })).toEqual([]);
  });

  test('reference.yaml names every key, at its default', () => {
    const text = textOf('config/reference.yaml');
    expect(load(text)).toEqual(load(''));
    const mentions = (path) => new RegExp(`^${path.replace(/(\[\])?\./, ':.*(\\n .*)*\\n[ #-]+')}:`, 'm').test(text);
    expect(KEYS.filter((path) => !mentions(path))).toEqual([]);
  });
});

describe('the page for those who migrate', () => {
  const page = textOf('docs/migrating.md');
  const cells = page.match(/(?<=\| `)[^`]+: [^`]+(?=` \|$)/gm);
  const blocks = page.match(/(?<=^```yaml\n).*?(?=^```)/gms);

  test('has an example in each row', () => expect(cells).toHaveLength(page.match(/^\|/gm).length - 2));

  test.each([...cells, ...blocks])('loads %j without a warning', (text) => {
    const example = text.includes('mode:') ? text : `mode: forwarder\n${text}`;
    const files = { hosts: textOf('config/hosts') };
    expect(load(example, { files })).not.toEqual(load('mode: forwarder'));
    expect(warnings(example, { files })).toEqual([]);
  });
});

describe('the manual', () => {
  const rows = [...PAGE.matchAll(/^\| `([a-z][\w.[\]]*)` +\|(.*?)\|(.*?)\|.*\|$/gm)].map(([, key, usual, values]) => ({
    key,
    usual: /^ `([^`]*)` +$/.exec(usual)?.[1],
    range: /`(\S+)` to `(\S+)`/.exec(values)?.slice(1),
  }));
  const setting = (key, value) => `${key.replace('.', ':\n  ')}: ${value}`;

  test('has a row for every key, and for no other', () => {
    expect(rows.map(({ key }) => key).sort()).toEqual(KEYS.toSorted());
  });

  test.each(rows.filter(({ usual }) => usual))('gives the default of $key', ({ key, usual }) => {
    expect(load(setting(key, usual))).toEqual(load(''));
  });

  test.each(rows.filter(({ range }) => range))('gives the range of $key', ({ key, range: [least, most] }) => {
    expect(complaint(setting(key, -1))).toMatch(new RegExp(`from ${least} to ${most},`));
  });

  test('lists the keys that need a restart', () => {
    const fixed = Object.keys(load('')).flatMap((top) => {
      const inner = keysAt([top]).map((key) => ({ [top]: { ...load('')[top], [key]: 'changed' } }));
      const changes = inner.length > 0 ? inner : [{ [top]: 'changed' }];
      return changes.flatMap((change) => keepRestartKeys(load(''), { ...load(''), ...change }).ignored);
    });
    const listed = /need a restart: ((?:`[\w.]+`,?\s?)+)/.exec(PAGE)[1].match(/\w[\w.]*/g);
    expect(listed.sort()).toEqual(fixed.sort());
  });
});
