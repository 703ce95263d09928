import type { Command } from 'commander';
import type { QuestionFlags } from '../doctor/arguments.js';
import { paintFor } from '../terminal.js';
import { nameText } from '../wire/name-text.js';

const HELP = `
The address is written as an upstream is, or after an @ as for dig. Only an answer
of over 1232 bytes can show a black hole, so name the one that fails. Doctor ends
within 30 seconds, and exits with 1 if a test fails.

Examples:
  edns-proxy doctor 192.0.2.53
  edns-proxy doctor @192.0.2.53 -p 5353 example.com TXT
  edns-proxy doctor tls://192.0.2.54 --server-name dns.example --ca ca.pem
  edns-proxy doctor https://dns.example/dns-query --json`;

const CLEAR_LINE = '\r\x1b[K';

interface DoctorFlags extends QuestionFlags {
  readonly ca?: string;
  readonly serverName?: string;
  readonly json?: boolean;
}

export function addDoctorCommand(program: Command): void {
  program
    .command('doctor')
    .description('test a DNS server and the path to it')
    .argument('<address>', 'the server: ADDRESS[:PORT], or with tcp://, tls:// or https://')
    .argument('[question...]', 'a name and a type, as for dig')
    .option('-p, --port <port>', "the server's port (default: 53)")
    .option('-n, --name <name>', 'the name to ask for (default: the root)')
    .option('-t, --type <type>', 'the type to ask for (default: A, or DNSKEY without a name)')
    .option('--ca <file>', "trust the issuers in this PEM file, instead of Node's own list")
    .option('--server-name <name>', 'the name that the certificate must hold (default: the host)')
    .option('--json', 'print the report as JSON')
    .addHelpText('after', HELP)
    .action(doctor);
}

async function doctor(
  address: string,
  words: string[],
  { ca, serverName, json, ...asked }: DoctorFlags,
): Promise<void> {
  const { readArguments } = await import('../doctor/arguments.js');
  const { diagnose } = await import('../doctor/report.js');
  const { diagnosisText } = await import('../doctor/report-text.js');
  const { typeName } = await import('../wire/mnemonics.js');
  const { stdout, stderr } = process;

  const { url, question } = readArguments([address, ...words], asked);
  const show = (text: string): boolean => stderr.isTTY && stderr.write(CLEAR_LINE + text);
  const onProgress = (stage: string): boolean => show(`${stage}…`);
  const report = await diagnose({ url, ca, serverName }, question, { onProgress }).finally(() => show(''));

  const [name, type] = [nameText(question.name, 0), typeName(question.type)];
  stdout.write(
    json
      ? `${JSON.stringify({ name, type, ...report }, undefined, 2)}\n`
      : diagnosisText(report, `${name} ${type}`, paintFor(stdout)),
  );
  if (report.faults > 0) process.exitCode = 1;
}
