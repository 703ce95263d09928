/** What the bench needs of the operating system: cores, installed programs, and a process's use of CPU and memory. */
import { execFileSync, spawnSync } from 'node:child_process';
import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { cpus, release, type } from 'node:os';

/** Servers are in sbin, which is not on every user's path. */
export const ENV = { ...process.env, PATH: `${process.env.PATH ?? ''}:/usr/sbin:/usr/local/sbin` };
/** The unit of the times in /proc, on every architecture that Node runs on. */
const TICKS_PER_SECOND = 100;

/** What a program prints, or undefined if it is not installed. */
export function outputOf(command: string, ...args: string[]): string | undefined {
  const { error, stdout, stderr } = spawnSync(command, args, { encoding: 'utf8', env: ENV });
  return error ? undefined : stdout + stderr;
}

/** Pins this process, and so the load, to one core. Returns another for the programs, if that can be done. */
export function divideCores(): string | undefined {
  const pid = String(process.pid);
  const allowed = /: ([\d,-]+)$/m.exec(outputOf('taskset', '-cp', pid) ?? '')?.[1];
  // The first and the last are the least likely to be two threads of one core.
  const [first, ...others] = allowed?.split(/[,-]/) ?? [];
  if (first === undefined || others.length === 0) return undefined;
  execFileSync('taskset', ['-acp', others.at(-1)!, pid]);
  return first;
}

export interface Usage {
  /** User and system time, of all threads. */
  readonly cpuSeconds: number;
  /** The peak resident size in MiB, or the present one where there is no /proc. */
  readonly memory: number;
}

/** The scheduler counts nanoseconds. Ticks, which every kernel has, are too coarse for a light load. */
function cpuSecondsOf(pid: number): number {
  if (existsSync(`/proc/${pid}/schedstat`)) {
    const threads = readdirSync(`/proc/${pid}/task`);
    const times = threads.map((id) => parseInt(readFileSync(`/proc/${pid}/task/${id}/schedstat`, 'utf8')));
    const total = times.reduce((sum, time) => sum + time);
    if (total > 0) return total / 1e9;
  }
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1]!.split(' ').slice(11, 13);
  return (Number(user) + Number(system)) / TICKS_PER_SECOND;
}

export function usageOf(pid: number): Usage {
  if (!existsSync('/proc/self/stat')) {
    const [time = '', kibibytes] = outputOf('ps', '-o', 'time=', '-o', 'rss=', '-p', String(pid))!.trim().split(/ +/);
    const cpuSeconds = time.split(':').reduce((sum, part) => 60 * sum + Number(part), 0);
    return { cpuSeconds, memory: Number(kibibytes) / 1024 };
  }
  const peak = /VmHWM:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
  return { cpuSeconds: cpuSecondsOf(pid), memory: Number(peak) / 1024 };
}

export function describeMachine(): string {
  return `${cpus()[0]?.model.trim() ?? process.arch}, ${cpus().length} cores, ${type()} ${/[\d.]+/.exec(release())?.[0] ?? ''}`;
}
