/** Reads and checks the certificates, keys and secrets that a configuration names. */
import { X509Certificate, createPrivateKey } from 'node:crypto';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../errors.js';
import type { KeyPair } from './config.js';
import { ProblemError, type KeyPath } from './problem.js';

const MAX_SECRETS = 4;

export interface FileReader {
  /** Whether the file is not there yet, and the other checks are to go on without it. */
  skips(path: KeyPath, file: string): boolean;
  /** The text of the file that the key at `path` names. */
  read(path: KeyPath, file: string): string;
}

export function holdsCertificate(pem: string): boolean {
  try {
    new X509Certificate(pem);
    return true;
  } catch {
    return false;
  }
}

export function readAuthorities(file: string, path: KeyPath, files: FileReader): string | undefined {
  if (files.skips(path, file)) return undefined;
  const pem = files.read(path, file);
  if (!holdsCertificate(pem)) throw new ProblemError(path, `${file} holds no certificate in PEM form`);
  return pem;
}

export function readKeyPair(
  { cert, key }: { cert?: string; key?: string },
  path: KeyPath,
  files: FileReader,
): KeyPair | undefined {
  if (cert === undefined && key === undefined) return undefined;
  if (cert === undefined || key === undefined) throw new ProblemError(path, 'needs both cert and key');
  const certPem = readAuthorities(cert, [...path, 'cert'], files);
  if (files.skips([...path, 'key'], key)) return undefined;
  const keyPem = files.read([...path, 'key'], key);
  try {
    if (!keyPem.includes('PRIVATE KEY')) throw new Error('no key in PEM form');
    if (certPem === undefined) return undefined;
    const pair = { cert: certPem, key: keyPem };
    createSecureContext(pair);
    // OpenSSL compares the two only if they are of one algorithm.
    if (!new X509Certificate(pair.cert).checkPrivateKey(createPrivateKey(pair.key))) throw new Error('other algorithm');
    return pair;
  } catch (error) {
    throw new ProblemError(
      [...path, 'key'],
      `${key} is not the unencrypted private key of ${cert} (${messageOf(error)})`,
    );
  }
}

export function readToken(file: string, files: FileReader): string | undefined {
  const path = ['control', 'tokenFile'];
  if (files.skips(path, file)) return undefined;
  const token = files.read(path, file).trim();
  if (/^[\x21-\x7e]{1,1024}$/.test(token)) return token;
  throw new ProblemError(
    path,
    `${file} must hold one word of up to 1024 ASCII characters, as from "openssl rand -hex 16"`,
  );
}

export function readSecrets(file: string, files: FileReader): string[] {
  const path = ['cookies', 'secretFile'];
  if (files.skips(path, file)) return [];
  const secrets = files.read(path, file).replace(/#.*/g, '').match(/\S+/g) ?? [];
  if (secrets.length > 0 && secrets.length <= MAX_SECRETS && secrets.every((secret) => /^[\da-f]{32}$/i.test(secret)))
    return secrets;
  throw new ProblemError(
    path,
    `${file} must hold 1 to ${MAX_SECRETS} lines of 32 hex digits, as from "openssl rand -hex 16"`,
  );
}
