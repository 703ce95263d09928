import { existsSync } from 'node:fs';
import { dirname, resolve } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { UsageError } from '../errors.js';
import { withoutCredentials } from '../net/service-url.js';
import type { Config } from './config.js';
import { loadHosts, loadRecords } from './local-names.js';
import { applyOverrides, type Override } from './overrides.js';
import { ProblemError, pathText, problemsOf, type KeyPath, type Problem } from './problem.js';
import { RESOLV_CONF } from './resolv-conf.js';
import { resolveSettings } from './resolve.js';
import { schema } from './schema.js';
import { readLines, readText } from './text-file.js';
import { warningsOf } from './warnings.js';
import { readYamlFile } from './yaml-file.js';

const MAX_PROBLEMS_SHOWN = 10;

export interface Sources {
  /** A YAML file, or the settings themselves. */
  readonly file?: string;
  readonly settings?: Record<string, unknown>;
  readonly overrides?: readonly Override[];
  readonly resolvConf?: string;
  /** Told of each file before it is read, even if reading or loading then fails. */
  readonly onFile?: (path: string) => void;
  /** Told of each named file that is not there, which is then no error. Such a Config is fit only for checking. */
  readonly onMissingFile?: (path: string) => void;
  /** Told of what loads but cannot be as it was meant, with its place. */
  readonly onWarning?: (message: string) => void;
  /** Takes the place of reading a file from the disk. A hosts file that is a regular file is read in pieces instead. */
  readonly readFile?: (path: string) => string;
  /** For a reload, where an empty file is most likely one that is being written. */
  readonly refuseEmpty?: boolean;
}

/** Throws a UsageError with a line for each problem: where it is, the key, and what to do. */
export function loadConfig(sources: Sources): Config {
  const steps = loadingSteps(sources);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

/** The same for a proxy that is serving. A large hosts file takes longer than a socket's buffer lasts. */
export async function loadConfigWhileServing(sources: Sources): Promise<Config> {
  const steps = loadingSteps(sources);
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
    await nextTurn();
  }
}

function* loadingSteps(sources: Sources): Generator<void, Config> {
  const { file, overrides = [], resolvConf = RESOLV_CONF, onFile, onWarning, readFile = readText } = sources;
  const warn = (message: string): void => onWarning?.(message);
  if (file !== undefined) onFile?.(resolve(file));
  const yaml = file === undefined ? undefined : readYamlFile(file, readFile);
  if (yaml && !yaml.settings) {
    if (sources.refuseEmpty) throw new UsageError(`${file!} is empty`);
    warn(`${file!} is empty, and a running proxy would refuse to reload it. For the defaults, write {}`);
  }

  const overrideAt = (path: KeyPath): Override | undefined =>
    overrides.findLast((override) => override.path.every((key, i) => key === path[i]));

  const describe = ({ path, message }: Problem): string => {
    const override = overrideAt(path);
    const place = override ? [override.source] : [yaml?.locate(path), pathText(path)];
    return withoutCredentials([...place, message].filter(Boolean).join(': '));
  };
  const describeAll = (problems: Problem[]): string[] => [
    ...problems.slice(0, MAX_PROBLEMS_SHOWN).map(describe),
    ...(problems.length > MAX_PROBLEMS_SHOWN ? [`and ${problems.length - MAX_PROBLEMS_SHOWN} more`] : []),
  ];

  const absolutePath = (path: KeyPath, name: string): string =>
    resolve(file === undefined || overrideAt(path) ? '' : dirname(file), name);
  const watched = (path: KeyPath, name: string): string => {
    onFile?.(absolutePath(path, name));
    return absolutePath(path, name);
  };
  const files = {
    absolutePath,
    resolvConf,
    warn,
    skips(path: KeyPath, name: string): boolean {
      if (!sources.onMissingFile || existsSync(absolutePath(path, name))) return false;
      sources.onMissingFile(absolutePath(path, name));
      return true;
    },
    read(path: KeyPath, name: string): string {
      try {
        return readFile(watched(path, name));
      } catch (error) {
        throw atKey(path, error);
      }
    },
    *readLines(path: KeyPath, name: string): Generator<string[]> {
      try {
        yield* readLines(watched(path, name), readFile);
      } catch (error) {
        throw atKey(path, error);
      }
    },
  };

  const written = applyOverrides(yaml?.settings ?? sources.settings ?? {}, overrides);
  const { data: settings, error } = schema.safeParse(written);
  if (error) throw new UsageError(describeAll(problemsOf(error)).join('\n'));
  try {
    const table = yield* loadRecords(settings.local);
    const config = resolveSettings(settings, files);
    yield* loadHosts(settings.local, table, files);
    if (onWarning) describeAll(warningsOf(settings, config, switchesCache(written))).forEach(warn);
    return table.count === 0 ? config : { ...config, local: { ...config.local, names: table.finish() } };
  } catch (error) {
    throw error instanceof ProblemError ? new UsageError(describe(error), { cause: error }) : error;
  }
}

function atKey(path: KeyPath, error: unknown): unknown {
  return error instanceof UsageError ? new ProblemError(path, error.message) : error;
}

function switchesCache({ cache }: { cache?: unknown }): boolean {
  return (typeof cache === 'object' ? (cache as { enabled?: unknown }).enabled : cache) !== undefined;
}
