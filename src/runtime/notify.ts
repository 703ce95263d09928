import { messageOf } from '../errors.js';
import type { Log } from '../telemetry/log.js';

/** Tells systemd that queries are answered (sd_notify(3)). Node has no Unix datagram sockets, so systemd's tool does. */
export async function notifyReady(log: Log): Promise<void> {
  if (!process.env.NOTIFY_SOCKET) return;
  const { execFile } = await import('node:child_process');
  execFile('systemd-notify', ['--ready'], (error) => {
    if (error) log.warn(`cannot tell systemd that the proxy is ready, so its start may time out: ${messageOf(error)}`);
  });
}
