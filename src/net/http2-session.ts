/**
 * Node ends an HTTP/2 session from within the read that brings a GOAWAY or a faulty frame, and then reads on. The frames
 * that follow meet freed streams, and the process aborts or its heap is corrupted. So sessions end only between reads.
 */
import type { Http2Session, ServerHttp2Session } from 'node:http2';
import type { Duplex } from 'node:stream';

/**
 * A socket that is closing ends its session itself, once it has cancelled the last write.
 * A session that ended before would wait for that write for ever, and never be freed.
 */
function endSoon(socket: Duplex, end: () => void): void {
  setImmediate(() => socket.destroyed || end());
}

export function destroyBetweenReads(session: Http2Session, socket: Duplex): void {
  const destroy = session.destroy.bind(session);
  let isDue = false;
  session.destroy = (error, code) => {
    if (!isDue) endSoon(socket, () => destroy(error, code));
    isDue = true;
  };
  session.once('close', () => release(session));
}

/**
 * Until the peer acknowledges our SETTINGS, Node's C++ session keeps this object alive, and so all that it refers to.
 * If that includes the C++ session, neither is ever freed. A listener or a closure of ours can, by holding an error,
 * whose stack trace holds the objects that it passed through. So all of them are let go.
 */
function release(session: Http2Session): void {
  session.removeAllListeners();
  session.close = session.destroy = ignore;
}

function ignore(): void {
  // The session is over.
}

/**
 * A server session that counts as closed resets each further request within the read, which is as harmful. So `close`
 * only sends GOAWAY, and the session closes and ends at one stroke after its last request.
 */
export function closeBetweenReads(
  session: ServerHttp2Session,
  socket: Duplex,
  whenIdle: (callback: () => void) => void,
): void {
  const close = session.close.bind(session);
  const destroy = session.destroy.bind(session);
  const end = (): void => {
    close();
    destroy();
  };
  const endWhenIdle = (): void => whenIdle(() => endSoon(socket, end));

  let isClosing = false;
  destroyBetweenReads(session, socket);
  session.close = () => {
    if (isClosing || session.destroyed) return;
    isClosing = true;
    session.goaway();
    // The requests of this read may not have been announced yet.
    setImmediate(endWhenIdle);
  };
}
