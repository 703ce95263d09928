import { expect, onTestFinished, test, vi } from 'vitest';
import { FindingRegistry, LAPSE_MS, MAX_CLIENTS_NAMED } from '../../src/findings/registry.js';
import { Clock } from '../../src/time/clock.js';

function registry() {
  vi.useFakeTimers();
  onTestFinished(() => void vi.useRealTimers());
  const changes: string[] = [];
  const findings = new FindingRegistry(new Clock(() => Date.now()), {
    onChange: (change, { kind, subject }) => changes.push(`${change} ${kind} ${subject}`),
  });
  return { findings, changes };
}

test('tells of a finding once, and then only counts', () => {
  const { findings, changes } = registry();
  const example = vi.fn(() => ({ name: 'a.example.', type: 'A' }));
  for (const cause of ['SERVFAIL', 'REFUSED', undefined]) findings.raise('failing', 'u', example, cause);
  expect(findings.list()).toMatchObject([{ count: 3, detail: 'REFUSED', example: { name: 'a.example.' } }]);
  expect(example).toHaveBeenCalledOnce();
  findings.clear('failing', 'u');
  findings.clear('failing', 'u');
  expect(changes).toEqual(['raised failing u', 'cleared failing u']);
});

test('a fault that shows now and then lapses after its last sighting, and a state does not', () => {
  const { findings } = registry();
  findings.raise('down', 'u');
  findings.raise('oversize', 'u');
  vi.advanceTimersByTime(LAPSE_MS);
  expect(findings.list()).toMatchObject([{ kind: 'down' }]);
});

test('keeps nothing about an upstream that has gone', () => {
  const { findings } = registry();
  findings.raise('down', 'u');
  findings.forgetUpstream('u');
  expect(findings.list()).toEqual([]);
});

test('a flood of forged addresses does not push out a client that is seen again and again', () => {
  const { findings } = registry();
  for (const client of ['steady', 'steady', ...Array.from({ length: 1000 }, (_, i) => `${i}`)])
    findings.raise('binary_label', client);
  expect(findings.list()).toHaveLength(MAX_CLIENTS_NAMED);
  expect(findings.stands('binary_label', 'steady')).toBe(true);
});
