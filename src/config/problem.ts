/** What is wrong with a configuration, and at which key. */
import type { z } from 'zod';
import { keysAt } from './keys.js';
import { adviceOnKey } from './suggestion.js';
import { NO_VARIABLES, PLACEHOLDER } from './zone.js';

export type KeyPath = readonly (string | number)[];

export interface Problem {
  readonly path: KeyPath;
  readonly message: string;
}

/** Thrown by the checks that come after the schema's. */
export class ProblemError extends Error implements Problem {
  constructor(
    readonly path: KeyPath,
    message: string,
  ) {
    super(message);
  }
}

/** As in `routes[0].zones`. */
export function pathText(path: KeyPath): string {
  const word = (key: string): string => (/^[\w-]+$/.test(key) ? key : JSON.stringify(key));
  return path.map((key, i) => (typeof key === 'number' ? `[${key}]` : `${i > 0 ? '.' : ''}${word(key)}`)).join('');
}

export function problemsOf(error: z.ZodError): Problem[] {
  return error.issues.flatMap((issue) => {
    const path = issue.path as KeyPath;
    if (issue.code === 'unrecognized_keys') {
      return issue.keys.map((key) => ({
        path: [...path, key],
        message: `unknown key. ${adviceOnKey(path, key)}`,
      }));
    }
    const wantsKeys = issue.code === 'invalid_type' && issue.expected === 'object';
    if (wantsKeys) return { path, message: `must hold keys, such as ${keysAt(path).slice(0, 3).join(', ')}` };
    const quotesVariable = PLACEHOLDER.test(issue.message) && !issue.message.includes(NO_VARIABLES);
    return { path, message: quotesVariable ? `${issue.message}. ${NO_VARIABLES}` : issue.message };
  });
}
