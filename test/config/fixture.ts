import { join, sep } from 'node:path';
import { loadConfig } from '../../src/config/load.js';
import { UsageError } from '../../src/errors.js';
import { scratch } from '../support/scratch.js';

/** Loads `content` as proxy.yaml, beside `files` and a resolv.conf of its own. Errors leave out the directory. */
export function load(content, { files = {}, ...sources } = {}) {
  const directory = scratch({ 'proxy.yaml': content, 'resolv.conf': 'nameserver 192.0.2.53', ...files });
  try {
    return loadConfig({ file: join(directory, 'proxy.yaml'), resolvConf: join(directory, 'resolv.conf'), ...sources });
  } catch (error) {
    if (error instanceof UsageError) error.message = error.message.replaceAll(directory + sep, '');
    throw error;
  }
}

/** The message of the UsageError that loading ends in. */
export function complaint(content, sources = {}) {
  try {
    load(content, sources);
  } catch (error) {
    if (error instanceof UsageError) return error.message;
    throw error;
  }
  throw new Error('the configuration was accepted');
}

export const hostsOf = (config) => config.defaultRoute.upstreams.map(({ url }) => url.host);

/** What loading warns of, without the directory. */
export function warnings(content, sources = {}) {
  const all = [];
  load(content, { ...sources, onWarning: (message) => all.push(message.replace(/^\S*edns-proxy-\w+[/\\]/, '')) });
  return all;
}
