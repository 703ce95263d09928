import { destinationText, type Destination } from './destination.js';
import { DnstapOutput, type DnstapTelemetry } from './output.js';

/** The subscription that takes the frames of all workers, and writes them as one stream to the configured destination. */
export class Dnstap {
  readonly feed = { kind: 'dnstap' } as const;
  private output: DnstapOutput | undefined;
  private closed = Promise.resolve();
  private onConfigured!: () => void;
  private readonly configured = new Promise<void>((resolve) => (this.onConfigured = resolve));

  constructor(private readonly telemetry: DnstapTelemetry) {}

  /** The stream goes on unless the destination has changed, or its file was moved away. */
  configure(destination: Destination): void {
    if (this.output?.name === destinationText(destination) && !this.output.hasMoved) return;
    this.output = new DnstapOutput(destination, this.telemetry, this.close());
    this.onConfigured();
  }

  /** What comes before the first `configure` waits for it. */
  async deliver({ items, lost }: { items: readonly Uint8Array[]; lost: number }): Promise<void> {
    if (!this.output) await this.configured;
    this.output?.write(items);
    if (lost > 0) this.output?.dropAsTooSlow(lost);
  }

  close(): Promise<void> {
    if (this.output) this.closed = this.output.close();
    this.output = undefined;
    return this.closed;
  }
}
