import type { TLSSocket } from 'node:tls';
import { describe, expect, test, vi } from 'vitest';
import { USUAL, authority, filesOf } from '../support/certificate.js';
import { RCODE, answer, read } from '../support/messages.js';
import { launch } from '../support/proxy.js';
import { startUpstream } from '../support/upstream.js';
import { fresh, inTurn, logOf } from './fixture.js';

const trusted = authority();
const KINDS = ['tls', 'https', 'http1'] as const;

test('sends nothing to a peer that fails verification, whatever the environment says, and names the cause', async () => {
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  const quiet = vi.spyOn(process, 'emitWarning').mockImplementation(() => undefined);
  const { ca } = filesOf(trusted.issue());
  const faults = [
    { certificate: authority().issue(), cause: /self-signed certificate/ },
    { certificate: trusted.issue(['other.example']), cause: /does not match/ },
    { certificate: trusted.issue(undefined, { expired: true }), cause: /expired/ },
  ];
  const check = async (kind, { certificate, cause }) => {
    const upstream = await startUpstream(answer, { kind, certificate, probes: true });
    const proxy = await launch([], { upstreams: [{ url: upstream.url, ca }], timeout: '20s' });
    const errors = [{ code: 23, text: 'TLS with the upstream failed' }];
    expect(read(await proxy.ask(fresh()))).toMatchObject({ rcode: RCODE.SERVFAIL, edns: { errors } });
    expect(upstream.seen).toEqual([]);
    expect(logOf(proxy)).toMatch(cause);
  };
  await Promise.all(KINDS.flatMap((kind) => faults.map((fault) => check(kind, fault)))).finally(() => {
    vi.unstubAllEnvs();
    quiet.mockRestore();
  });
});

test('answers SERVFAIL and names the cause when the upstream wants a client certificate', async () => {
  const check = async (kind) => {
    const proxy = await launch(await startUpstream(answer, { kind, tls: { requestCert: true } }), { timeout: '20s' });
    expect(read(await proxy.ask(fresh())), kind).toMatchObject({ edns: { errors: [{ code: 23 }] } });
    expect(logOf(proxy), kind).toMatch(/certificate required/);
  };
  await Promise.all(KINDS.map(check));
});

describe.each(KINDS)('%s', (kind) => {
  test('sends serverName, and verifies it in place of the address', async () => {
    const names: string[] = [];
    const tls = { SNICallback: (name, done) => done(null, void names.push(name)) };
    const upstream = await startUpstream(answer, { kind, tls, certificate: trusted.issue(['dns.example']) });
    const proxy = await launch([], { upstreams: [{ ...upstream.entry, serverName: 'dns.example.' }] });
    expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
    expect(names[0]).toBe('dns.example');
  });

  test('presents a client certificate', async () => {
    const { cert, key } = filesOf(trusted.issue(['proxy.example']));
    let presented;
    const upstream = await startUpstream(
      (asked, { socket }) => {
        presented = (socket as TLSSocket).getPeerCertificate().subjectaltname;
        return answer(asked);
      },
      { kind, tls: { requestCert: true, ca: [trusted.ca, USUAL.ca] } },
    );
    const proxy = await launch([], { upstreams: [{ ...upstream.entry, cert, key }] });
    expect(read(await proxy.ask(fresh())).rcode).toBe(RCODE.NOERROR);
    expect(presented).toBe('DNS:proxy.example');
  });

  test.each(['TLSv1.2', 'TLSv1.3'] as const)('resumes a %s session', async (maxVersion) => {
    const resumed: boolean[] = [];
    const upstream = await startUpstream(
      (asked, { socket }) => (resumed.push((socket as TLSSocket).isSessionReused()) === 2 ? 'close' : answer(asked)),
      { kind, tls: { maxVersion } },
    );
    expect(await inTurn(await launch(upstream), 2)).toEqual({ [RCODE.NOERROR]: 2 });
    expect([resumed[0], resumed.at(-1)]).toEqual([false, true]);
  });
});
