/** Finds the proxy as `serve` was told to be: by flags, then variables, then the file of EDNS_PROXY_CONFIG. */
import { dirname, resolve } from 'node:path';
import { readText } from '../../config/text-file.js';
import { UsageError } from '../../errors.js';
import { parseServiceUrl } from '../../net/service-url.js';

const DEFAULT_ADMIN = '127.0.0.1:9153';
const UNREADABLE = Symbol('unreadable');

export interface AdminTarget {
  readonly host: string;
  readonly port: number;
  readonly tokenFile: string | undefined;
}

export async function findAdmin(adminFlag?: string, tokenFlag?: string): Promise<AdminTarget> {
  const variable = (name: string): string | undefined => process.env[name]?.trim() || undefined;
  const file = variable('EDNS_PROXY_CONFIG');
  // The token of the local proxy is not sent to another that --admin names.
  const local = adminFlag === undefined && file !== undefined ? await settingsIn(file) : {};
  const admin = adminFlag ?? variable('EDNS_PROXY_ADMIN') ?? local.admin ?? DEFAULT_ADMIN;
  // Another proxy may have the default address.
  if (typeof admin !== 'string' && admin !== false)
    throw new UsageError(`${file!}: cannot read the address in admin; run "edns-proxy check", or give --admin`);
  const ownToken = adminFlag === undefined ? (variable('EDNS_PROXY_CONTROL_TOKEN_FILE') ?? local.tokenFile) : undefined;
  return { ...parseAdmin(String(admin)), tokenFile: tokenFlag ?? ownToken };
}

/** Only two keys are read, so that the commands work while the rest of the file is broken. */
async function settingsIn(file: string): Promise<{ admin?: unknown; tokenFile?: string }> {
  const { parseYaml, readYamlFile } = await import('../../config/yaml-file.js');
  const written = readText(file);
  let admin: unknown, tokenFile: unknown;
  try {
    const { settings } = readYamlFile(file, () => written);
    admin = settings?.admin;
    tokenFile = (settings?.control as { tokenFile?: unknown } | undefined)?.tokenFile;
  } catch {
    const { text, document } = parseYaml(written);
    // A mistake further up can swallow the key.
    admin = document.get('admin') ?? (/^[^#\n]*\badmin["']?\s*:/m.test(text) ? UNREADABLE : undefined);
    tokenFile = document.getIn(['control', 'tokenFile']);
  }
  return { admin, tokenFile: typeof tokenFile === 'string' ? resolve(dirname(file), tokenFile) : undefined };
}

/** It takes the URL that `serve` logs too. */
function parseAdmin(written: string): { host: string; port: number } {
  const text = written.trim().replace(/^http:\/\/([^/]*).*/i, '$1');
  if (/^(off|false|no)$/i.test(text)) throw new UsageError('the admin server is off, so there is nothing to ask');
  if (!/^(\[.*\]|[^:/]*):\d+$/.test(text)) {
    throw new UsageError(`--admin: ${JSON.stringify(written)} is not an address with a port, such as ${DEFAULT_ADMIN}`);
  }
  const { host, port } = parseServiceUrl(text);
  return { host, port };
}

export function readToken(file: string): string {
  const token = readText(file).trim();
  if (/^[\x21-\x7e]{1,1024}$/.test(token)) return token;
  throw new UsageError(`--token-file: ${file} must hold the token, which is one word of ASCII characters`);
}
