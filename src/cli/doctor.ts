import type { Command } from 'commander';
import type { NameAndType } from '../client/query.js';
import { UsageError } from '../errors.js';
import { parseServiceUrl } from '../net/service-url.js';
import { paintFor } from '../terminal.js';
import { nameText } from '../wire/name-text.js';
import { Type } from '../wire/record.js';

const HELP = `
The address is written as an upstream is. Only an answer of over 1232 bytes can
show a black hole, so name the one that fails. Doctor ends within 30 seconds, and
exits with 1 if it finds a fault.

Examples:
  edns-proxy doctor 192.0.2.53
  edns-proxy doctor 192.0.2.53:5353 --name example.com --type TXT
  edns-proxy doctor tls://192.0.2.54 --server-name dns.example --ca ca.pem
  edns-proxy doctor https://dns.example/dns-query --json`;

const CLEAR_LINE = '\r\x1b[K';

interface DoctorFlags {
  readonly name?: string;
  readonly type?: string;
  readonly ca?: string;
  readonly serverName?: string;
  readonly json?: boolean;
}

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('test a DNS server and the path to it')
    .argument('<address>', 'the server: ADDRESS[:PORT], or with tcp://, tls:// or https://')
    .option('-n, --name <name>', 'the name to ask for (default: the root)')
    .option('-t, --type <type>', 'the type to ask for (default: A, or DNSKEY without --name)')
    .option('--ca <file>', "trust the issuers in this PEM file, instead of Node's own list")
    .option('--server-name <name>', 'the name that the certificate must hold (default: the host)')
    .option('--json', 'print the report as JSON')
    .addHelpText('after', HELP)
    .action(doctor);
}

async function doctor(address: string, { ca, serverName, json, ...asked }: DoctorFlags): Promise<void> {
  const { diagnose } = await import('../doctor/report.js');
  const { diagnosisText } = await import('../doctor/report-text.js');
  const mnemonics = await import('../wire/mnemonics.js');
  const { stdout, stderr } = process;

  const url = parseServiceUrl(address);
  const question: NameAndType = {
    name: await parseName(asked.name ?? '.'),
    type: parseType(asked.type ?? (asked.name === undefined ? 'DNSKEY' : 'A'), mnemonics),
  };
  const show = (text: string): boolean => stderr.isTTY && stderr.write(CLEAR_LINE + text);
  const onProgress = (stage: string): boolean => show(`${stage}…`);
  const report = await diagnose({ url, ca, serverName }, question, { onProgress }).finally(() => show(''));

  const [name, type] = [nameText(question.name, 0), mnemonics.typeName(question.type)];
  stdout.write(
    json
      ? `${JSON.stringify({ name, type, ...report }, undefined, 2)}\n`
      : diagnosisText(report, `${name} ${type}`, paintFor(stdout)),
  );
  if (report.faults > 0) process.exitCode = 1;
}

async function parseName(text: string): Promise<Uint8Array> {
  const { parseZone } = await import('../config/zone.js');
  try {
    return Uint8Array.from(parseZone(text));
  } catch (error) {
    throw error instanceof UsageError ? new UsageError(`--name: ${error.message}`) : error;
  }
}

/** A mnemonic, a number, or the two together as in TYPE65 (RFC 3597 §5). */
function parseType(text: string, { typeName, typeNumber }: typeof import('../wire/mnemonics.js')): number {
  const type = typeNumber(text);
  if (type === undefined) {
    throw new UsageError(`--type: ${JSON.stringify(text)} is not a record type, such as TXT or 16`);
  }
  if (([Type.OPT, Type.TSIG, Type.IXFR, Type.AXFR] as number[]).includes(type)) {
    throw new UsageError(`--type: ${typeName(type)} does not make an ordinary query. Try TXT or DNSKEY`);
  }
  return type;
}
