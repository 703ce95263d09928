/**
 * Node ends an HTTP/2 session from within the read that brings a GOAWAY or a faulty frame, and then reads on. The frames
 * that follow meet freed streams, and the process aborts or its heap is corrupted. So sessions end only between reads.
 */
import type { Http2Session, ServerHttp2Session } from 'node:http2';

export function destroyBetweenReads(session: Http2Session): void {
  const destroy = session.destroy.bind(session);
  let due: NodeJS.Immediate | undefined;
  session.destroy = (error, code) => void (due ??= setImmediate(destroy, error, code));
}

/**
 * A server session that counts as closed resets each further request within the read, to the same effect. So `close`
 * only sends GOAWAY, and the session closes and ends at one stroke after its last request.
 */
export function closeBetweenReads(session: ServerHttp2Session, whenIdle: (callback: () => void) => void): void {
  const close = session.close.bind(session);
  const destroy = session.destroy.bind(session);
  const end = (): void => {
    close();
    destroy();
  };
  let closing = false;
  destroyBetweenReads(session);
  session.close = () => {
    if (closing || session.destroyed) return;
    closing = true;
    session.goaway();
    whenIdle(() => setImmediate(end));
  };
}
