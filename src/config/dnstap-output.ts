import { UsageError } from '../errors.js';
import { parseServiceUrl } from '../net/service-url.js';
import { byAddress } from './values.js';

export type DnstapOutput =
  | { readonly kind: 'file' | 'unix'; readonly path: string }
  | { readonly kind: 'tcp'; readonly host: string; readonly port: number };

const FORMS = 'must be a file, unix://PATH or tcp://ADDRESS:PORT';

export function parseDnstapOutput(text: string): DnstapOutput {
  const [, scheme = 'file', rest = ''] = /^(?:(unix(?=:)|[a-z][a-z\d+]*(?=:\/\/)):(?:\/\/)?)?(.*)$/is.exec(
    text.trim(),
  )!;
  const kind = scheme.toLowerCase();
  if ((kind === 'file' || kind === 'unix') && rest !== '') return { kind, path: rest };
  if (kind !== 'tcp' || !/:0*[1-9]\d*\/?$/.test(rest)) throw new UsageError(FORMS);
  const { host, port } = byAddress(parseServiceUrl(text));
  return { kind, host, port };
}
