import { captureFormatOf } from '../../src/capture/file.js';
import { CaptureReader } from '../../src/capture/reader.js';
import { bytes } from '../support/messages.js';

/** What the reader makes of a file that comes in chunks. */
export function readCapture(file: Buffer, { chunkSize = 65_536, ports = [] as number[] } = {}) {
  const reader = new CaptureReader(captureFormatOf(file)!, ports);
  const found = [];
  for (let at = 0; at < file.length; at += chunkSize) found.push(...reader.push(file.subarray(at, at + chunkSize)));
  found.push(...reader.end());
  return { reader, found, messages: found.map((each) => bytes(each.bytes)) };
}
