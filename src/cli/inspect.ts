import type { Command } from 'commander';
import { UsageError } from '../errors.js';

const HELP = `
The input may be a capture (pcap or pcapng), hex (with spaces, colons, 0x or \\x),
a dump from Wireshark, tcpdump -X, xxd or hexdump -C, the base64url or whole URL
of a DoH GET, or the bytes themselves. Fragments and TCP segments are put
together. The exit status is 0 whatever the verdict.

Traffic on port 53 is taken for DNS, as is that between 1053 and a port from
32768 up. Other ports count once they carry a well-formed message, or with
--port.

Examples:
  edns-proxy inspect 1234 0100 0001 0000 0000 0000 410e d074 00 000c 0001
  edns-proxy inspect AAABAAABAAAAAAAAA3d3dwdleGFtcGxlAAABAAE
  edns-proxy inspect --json reply.bin
  edns-proxy inspect --summary dns.pcap
  tcpdump -U -w - port 53 | edns-proxy inspect`;

const MAX_PORT = 65535;

function addPort(text: string, ports: number[] = []): number[] {
  if (!/^[1-9]\d*$/.test(text) || Number(text) > MAX_PORT) {
    throw new UsageError(`--port: ${JSON.stringify(text)} is not a port from 1 to ${MAX_PORT}`);
  }
  return [...ports, Number(text)];
}

export function addInspectCommand(program: Command): void {
  program
    .command('inspect')
    .description('explain a DNS message or a capture, and say what the proxy would do with it')
    .argument('[message...]', 'hex, base64url or a file (default: standard input)')
    .option('--json', 'print one line of JSON for each message')
    .option('--summary', "print a capture's sizes and findings instead of its messages")
    .option('--port <port>', 'take all on this port for DNS, as on 53; may be repeated', addPort)
    // One message in 64 starts with a hyphen in base64url.
    .allowUnknownOption()
    .addHelpText('after', HELP)
    .action(async (words: string[], flags: object) => (await import('./inspect-run.js')).inspect(words, flags));
}
