/** What the demo prints. Every size, RCODE and count is read from what was observed. */
import type { Finding } from '../findings/finding.js';
import type { Endpoint } from '../net/endpoint.js';
import { columns, type Paint } from '../terminal.js';
import { rcodeName } from '../wire/header.js';
import type { Message } from '../wire/message.js';
import { OPTION_HEADER_SIZE, optionEnd, optionName } from '../wire/opt.js';
import type { DemoExchange } from './client.js';
import type { Stage } from './stage.js';
import type { StepResult } from './tour.js';

export interface Setting {
  readonly stage: Stage;
  readonly proxy: Endpoint;
  readonly admin: Endpoint | undefined;
  readonly udpIo: 'batch' | 'portable';
  /** Why the UDP path is not `batch`. */
  readonly obstacle?: string;
  /** What the user types to run this program. */
  readonly command: string;
}

const paragraph = (heading: string, lines: readonly string[]): string =>
  `${[heading, ...lines.map((line) => `  ${line}`)].join('\n')}\n\n`;

export function opening({ stage, proxy, udpIo, obstacle }: Setting, paint: Paint): string {
  const path = udpIo === 'batch' ? 'batch (recvmmsg and sendmmsg)' : 'portable (node:dgram)';
  return paragraph(`${paint('bold', 'edns-proxy')} on ${proxy.toString()}, UDP path: ${path}`, [
    ...(obstacle === undefined ? [] : [paint('yellow', `The faster batch path is not available: ${obstacle}.`)]),
    ...columns(
      stage.routes.map(({ zone, mode, resolver, description }) => [
        zone,
        mode,
        `→ ${resolver.address}`,
        paint('dim', description),
      ]),
    ),
  ]);
}

export function account({ step, client, resolver, metrics, finding, held }: StepResult, paint: Paint): string {
  const exchanges = columns([client, ...resolver].map(exchangeCells));
  const moves = metrics.map(({ metric, labels, before, after }) => {
    const pairs = Object.entries(labels ?? {}).map(([label, value]) => `${label}="${value}"`);
    return `${paint('cyan', pairs.length > 0 ? `${metric}{${pairs.join(',')}}` : metric)}  ${before} → ${after}`;
  });
  const under = (label: string, lines: readonly string[]): string[] =>
    lines.map((line, i) => paint('dim', (i === 0 ? label : '').padEnd(10)) + line);

  const mark = held ? paint('green', '✓') : paint('red', '✗ Not shown:');
  return paragraph(`${mark} ${paint('bold', step.claim)}`, [
    ...under('question', [`${step.question.name} ${step.question.type}`]),
    ...under('client', exchanges.slice(0, 1)),
    ...under('resolver', resolver.length > 0 ? exchanges.slice(1) : ['saw nothing']),
    ...under('metrics', moves),
    ...under('finding', finding ? findingLines(finding, paint) : []),
  ]);
}

function findingLines({ title, upstream, client, advice }: Finding, paint: Paint): string[] {
  return [paint('yellow', `${title}: ${upstream ?? client!}`), ...advice.split(/(?<=\.) (?=[A-Z`])/)];
}

function exchangeCells({ transport, query, reply }: DemoExchange): string[] {
  const edns = query.hasOpt ? [`EDNS ${query.advertisedSize}`, ...unknownOptions(query)].join(', ') : 'no EDNS';
  return [`${transport.toUpperCase()}, ${edns}`, `→ ${reply ? replyText(reply) : 'the reply is lost'}`];
}

function unknownOptions(query: Message): string[] {
  return query
    .optionCodes()
    .filter((code) => optionName(code) === undefined)
    .map((code) => {
      const at = query.findOption(code);
      const data = query.bytes.subarray(at + OPTION_HEADER_SIZE, optionEnd(query.bytes, at));
      return `option ${code}=${Buffer.from(data).toString('hex')}`;
    });
}

function replyText(reply: Message): string {
  const outcome = reply.truncated ? 'truncated' : (rcodeName(reply.rcode) ?? `RCODE ${reply.rcode}`);
  return `${outcome}, ${reply.bytes.length} bytes${reply.hasOpt ? '' : ', no EDNS'}`;
}

export function invitation({ stage, proxy, admin, command }: Setting, traffic: boolean, paint: Paint): string {
  const dig = `dig @${proxy.host} -p ${proxy.port}`;
  const lossy = '2000.lossy.example';
  const heading = `Still serving${traffic ? ', and sending mixed traffic,' : ''} until Ctrl-C. Try:`;
  return paragraph(paint('bold', heading), [
    `${dig} +bufsize=4096 3000.example TXT  ${paint('dim', '# any size you like')}`,
    `${dig} www.old.example`,
    `${dig} ${lossy} TXT`,
    `${command} doctor @${stage.resolverFor(lossy).address} ${lossy} TXT`,
    ...(admin ? [`${command} status --admin ${admin.toString()}`] : []),
    ...(admin ? [`http://${admin.toString()}/  ${paint('dim', '# the status page; Prometheus reads /metrics')}`] : []),
  ]);
}
