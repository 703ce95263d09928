import { Decoder } from './decoder.js';
import { DamagedCapture, FrameParser, type CaptureFormat } from './file.js';
import type { CapturedMessage } from './packet.js';

/** Reads the DNS messages of a capture file as its bytes come, in bounded memory. */
export class CaptureReader {
  /** Why the file could not be read to its end. */
  damage: string | undefined;
  readonly decoder: Decoder;
  private readonly parser: FrameParser;

  constructor(
    readonly format: CaptureFormat,
    ports: readonly number[] = [],
  ) {
    this.parser = new FrameParser(format);
    this.decoder = new Decoder(ports);
  }

  *push(chunk: Uint8Array): Generator<CapturedMessage> {
    if (this.damage !== undefined) return;
    try {
      for (const frame of this.parser.push(chunk)) yield* this.decoder.push(frame);
    } catch (error) {
      if (!(error instanceof DamagedCapture)) throw error;
      this.damage = error.message;
    }
  }

  end(): CapturedMessage[] {
    if (!this.parser.mayEnd) this.damage ??= 'the capture is cut off';
    return this.decoder.end();
  }
}
