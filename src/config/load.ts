import { dirname, resolve } from 'node:path';
import { UsageError } from '../errors.js';
import type { Config } from './config.js';
import { applyOverrides, type Override } from './overrides.js';
import { ProblemError, pathText, problemsOf, type KeyPath, type Problem } from './problem.js';
import { RESOLV_CONF } from './resolv-conf.js';
import { resolveSettings } from './resolve.js';
import { schema } from './schema.js';
import { readText } from './text-file.js';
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
  /** Takes the place of reading a file from the disk. */
  readonly readFile?: (path: string) => string;
  /** For a reload, where an empty file is most likely one that is being written. */
  readonly refuseEmpty?: boolean;
}

/** Throws a UsageError with a line for each problem: where it is, the key, and what to do. */
export function loadConfig(sources: Sources): Config {
  const { file, overrides = [], resolvConf = RESOLV_CONF, onFile, readFile = readText } = sources;
  if (file !== undefined) onFile?.(resolve(file));
  const yaml = file === undefined ? undefined : readYamlFile(file, readFile);
  if (yaml && !yaml.settings && sources.refuseEmpty) throw new UsageError(`${file!} is empty`);

  const overrideAt = (path: KeyPath): Override | undefined =>
    overrides.findLast((override) => override.path.every((key, i) => key === path[i]));

  const describe = ({ path, message }: Problem): string => {
    const override = overrideAt(path);
    if (override) return `${override.source}: ${message}`;
    return [yaml?.locate(path), pathText(path), message].filter(Boolean).join(': ');
  };

  const absolutePath = (path: KeyPath, name: string): string =>
    resolve(file === undefined || overrideAt(path) ? '' : dirname(file), name);

  const read = (path: KeyPath, name: string): string => {
    const absolute = absolutePath(path, name);
    onFile?.(absolute);
    try {
      return readFile(absolute);
    } catch (error) {
      throw error instanceof UsageError ? new ProblemError(path, error.message) : error;
    }
  };

  const result = schema.safeParse(applyOverrides(yaml?.settings ?? sources.settings ?? {}, overrides));
  if (!result.success) {
    const problems = problemsOf(result.error);
    const more = problems.length > MAX_PROBLEMS_SHOWN ? [`and ${problems.length - MAX_PROBLEMS_SHOWN} more`] : [];
    throw new UsageError([...problems.slice(0, MAX_PROBLEMS_SHOWN).map(describe), ...more].join('\n'));
  }
  try {
    return resolveSettings(result.data, { read, absolutePath, resolvConf });
  } catch (error) {
    throw error instanceof ProblemError ? new UsageError(describe(error), { cause: error }) : error;
  }
}
