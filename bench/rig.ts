/** The upstream and the load in this process, and the programs between them. */
import { spawn, type ChildProcess } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { RunError } from '../src/errors.js';
import { chooseIo } from '../src/net/choose-io.js';
import type { DatagramIo } from '../src/net/datagram.js';
import { Endpoint } from '../src/net/endpoint.js';
import { freePort } from '../test/support/ports.js';
import { selfSigned } from '../test/support/x509.js';
import { openChannel, type Destination, type Transport } from './load/channel.js';
import { isCorrect, newQuery } from './load/messages.js';
import { Upstream } from './load/upstream.js';
import { ENV, divideCores, usageOf, type Usage } from './machine.js';
import type { Program } from './programs.js';

const START_MS = 20_000;
const START_POLL_MS = 100;

export interface Running extends Destination {
  readonly name: string;
  /** Throws if the program has ended. */
  usage(): Usage;
}

export class Rig {
  /** Where the programs run, if they can be pinned. */
  readonly core = divideCores();
  private readonly directory = mkdtempSync(join(tmpdir(), 'edns-proxy-bench-'));
  private readonly certificate = selfSigned();
  private readonly children = new Set<ChildProcess>();

  static async open(): Promise<Rig> {
    const { io } = await chooseIo('auto', {
      onWake: () => undefined,
      onBug: (error) => {
        throw error;
      },
    });
    return new Rig(io, await Upstream.start(io));
  }

  private constructor(
    readonly io: DatagramIo,
    readonly upstream: Upstream,
  ) {
    process.once('exit', () => {
      for (const child of this.children) child.kill('SIGKILL');
      rmSync(this.directory, { recursive: true, force: true });
    });
  }

  /** Writes a file that lasts as long as the bench, and returns its path. */
  file(name: string, content: string): string {
    writeFileSync(join(this.directory, name), content);
    return join(this.directory, name);
  }

  /** A child that does not outlive the bench. */
  adopt<Child extends ChildProcess>(child: Child): Child {
    this.children.add(child);
    return child.once('close', () => this.children.delete(child));
  }

  /** Resolves once the program has given a correct answer. */
  async start(program: Program, transport: Transport, cached: boolean): Promise<Running> {
    const { cert, key } = this.certificate;
    const port = await freePort();
    const tls = { cert: this.file('cert.pem', cert), key: this.file('key.pem', key) };
    const config = program.config({ transport, cached, port, upstreamPort: this.upstream.address.port, tls });
    const pinning = this.core === undefined ? [] : ['taskset', '-c', this.core];
    const [command, ...args] = [...pinning, ...program.command, this.file(`${port}.conf`, config)];
    const child = this.adopt(spawn(command, args, { env: ENV }));
    let output = '';
    for (const stream of [child.stdout, child.stderr]) {
      stream.on('data', (chunk) => (output = `${output}${String(chunk)}`.slice(-2000)));
    }

    const { name } = program;
    const usage = (): Usage => {
      if (!this.children.has(child)) throw new RunError(`${name} has ended:\n${output}`);
      return usageOf(child.pid!);
    };
    const running = { name, transport, address: Endpoint.parse('127.0.0.1', port), ca: cert, usage };
    const deadline = performance.now() + START_MS;
    while (!(await this.answers(running))) {
      if (!this.children.has(child) || performance.now() > deadline) {
        throw new RunError(`${name} gives no correct answer over ${transport}:\n${output}`);
      }
    }
    return running;
  }

  async stopPrograms(): Promise<void> {
    await Promise.all([...this.children].map((child) => (child.kill('SIGKILL'), once(child, 'close'))));
  }

  async close(): Promise<void> {
    await this.stopPrograms();
    await this.upstream.close();
  }

  private async answers(destination: Destination): Promise<boolean> {
    const query = newQuery();
    let correct = false;
    const opening = openChannel(this.io, destination, (reply) => (correct = isCorrect(reply, query)));
    const channel = await opening.catch(() => undefined);
    channel?.send(query);
    await sleep(START_POLL_MS);
    channel?.close();
    return correct;
  }
}
