import { lookup } from 'node:dns/promises';
import { setTimeout as delay } from 'node:timers/promises';
import type { NameAndType } from '../client/query.js';
import type { UpstreamConfig } from '../config/config.js';
import { holdsCertificate } from '../config/credentials.js';
import { readText } from '../config/text-file.js';
import { RunError, UsageError, codeOf, messageOf } from '../errors.js';
import { Endpoint, ipFamily } from '../net/endpoint.js';
import { isEncrypted, isHostName, type ServiceUrl } from '../net/service-url.js';
import { advise, type Advice } from './advice.js';
import type { Subject } from './configuration.js';
import { examineServer, type Examination } from './examine.js';
import { Server } from './server.js';

/** With seven waits of an examination and this one, doctor ends within 30 seconds. */
const LOOKUP_MS = 4000;
const PATIENCE_MS = 3500;

export interface Diagnosis extends Examination, Advice {
  readonly server: string;
  /** The address that was asked. */
  readonly address: string;
  /** How many tests failed, and how many of those are harmless. */
  readonly faults: number;
  readonly harmless: number;
}

export interface DiagnoseOptions {
  readonly onProgress?: (stage: string) => void;
  /** How long to wait for a reply, in milliseconds. */
  readonly patience?: number;
}

/** Throws a UsageError for a subject that makes no sense, and a RunError if its host name has no address. */
export async function diagnose(
  subject: Subject,
  question: NameAndType,
  options: DiagnoseOptions = {},
): Promise<Diagnosis> {
  const { onProgress = () => undefined, patience = PATIENCE_MS } = options;
  const config = upstreamFor(subject);
  onProgress('finding the address');
  const address = await addressOf(subject.url);
  if (address.isWildcard) throw new UsageError(`${subject.url.text} is not one server's address. Try 127.0.0.1`);

  const examination = await examineServer(new Server(config, address, question, patience), onProgress);
  return {
    server: subject.url.text,
    address: address.toString(),
    faults: examination.checks.filter(({ result }) => result === 'fault').length,
    harmless: examination.checks.filter(({ harmless }) => harmless).length,
    ...examination,
    ...advise(examination, subject),
  };
}

function upstreamFor({ url, ca, serverName = url.serverName }: Subject): UpstreamConfig {
  if (url.port === 0) throw new UsageError(`${url.text} has port 0, on which no server listens`);
  if ((ca ?? serverName) !== undefined && !isEncrypted(url.scheme)) {
    throw new UsageError(`--ca and --server-name are for tls:// and https://, and ${url.text} is in clear text`);
  }
  if (serverName !== undefined && !isHostName(serverName) && ipFamily(serverName) === 0) {
    throw new UsageError(`--server-name: ${JSON.stringify(serverName)} is not a host name`);
  }
  return { url, serverName, ca: ca === undefined ? undefined : readAuthorities(ca), proxyProtocol: false };
}

function readAuthorities(path: string): string {
  const pem = readText(path);
  if (!holdsCertificate(pem)) throw new UsageError(`--ca: ${path} holds no certificate in PEM form`);
  return pem;
}

async function addressOf({ host, port }: ServiceUrl): Promise<Endpoint> {
  if (ipFamily(host) !== 0) return Endpoint.parse(host, port);
  const tooLate = delay(LOOKUP_MS, undefined, { ref: false }).then(() => Promise.reject(new Error('timeout')));
  try {
    return Endpoint.parse((await Promise.race([lookup(host), tooLate])).address, port);
  } catch (error) {
    throw new RunError(`cannot look up ${host} (${codeOf(error) ?? messageOf(error)}). Give the server's IP address`);
  }
}
