/** The zone `example.`, signed with a fresh key. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Host } from './host.js';

/** TXT data of about this many bytes. */
const text = (size: number): string => Array.from({ length: size / 200 }, () => `"${'x'.repeat(199)}"`).join(' ');
const addresses = (owner: string, count: number): string =>
  Array.from({ length: count }, (_, index) => `${owner} A 198.51.100.${index}`).join('\n');

/**
 * Signed, a reply for `medium` has 900 to 1200 bytes and one for `large` about 3000.
 * The addresses of `pool` fit 512 bytes only with nothing beside them, and those of `crowd` do not.
 * `bulk` fills several messages of a transfer.
 */
const RECORDS = `$ORIGIN example.
$TTL 300
@ SOA ns hostmaster 1 3600 600 86400 300
@ NS ns
@ MX 10 www
ns A 127.0.0.1
www A 192.0.2.80
www AAAA 2001:db8::80
alias CNAME www
forged A 192.0.2.66
*.any A 192.0.2.81
${addresses('pool', 29)}
${addresses('crowd', 50)}
medium TXT ${text(800)}
*.medium TXT ${text(600)}
large TXT ${text(2800)}
*.large TXT ${text(2600)}
${Array.from({ length: 50 }, (_, index) => `bulk${index} TXT ${text(2800)}`).join('\n')}
`;

export interface SignedZone {
  /** The zone file. The signature of `forged.example` does not match its address. */
  readonly text: string;
  /** The public key, in base64. Its flags, protocol and algorithm are 257 3 13. */
  readonly key: string;
}

async function sign(): Promise<SignedZone> {
  const host = new Host();
  try {
    const directory = host.directory({ zone: RECORDS });
    const keyName = await host.run('dnssec-keygen', ['-q', '-a', 'ECDSAP256SHA256', '-f', 'KSK', 'example'], directory);
    await host.run('dnssec-signzone', ['-q', '-S', '-z', '-o', 'example', '-f', 'signed', 'zone'], directory);
    const read = (name: string): string => readFileSync(join(directory, name), 'utf8');
    return {
      text: read('signed').replace('192.0.2.66', '192.0.2.67'),
      key: /DNSKEY 257 3 13 (.+)/.exec(read(`${keyName.trim()}.key`))![1]!.replaceAll(' ', ''),
    };
  } finally {
    await host.close();
  }
}

let signed: Promise<SignedZone> | undefined;

export const signedZone = (): Promise<SignedZone> => (signed ??= sign());
