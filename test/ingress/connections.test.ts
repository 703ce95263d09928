/** Who makes room at a limit. The sockets are stand-ins, since a kernel takes megabytes before a reply has to wait. */
import { Socket } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ConnectionTable, type Connection } from '../../src/ingress/connections.js';
import type { Ingress } from '../../src/ingress/origin.js';
import { Endpoint } from '../../src/net/endpoint.js';

describe.each(['connections', 'connectionsPerClient'])('at limits.%s', (limit) => {
  function tableOf(size: number) {
    const clock = { now: 0, tick: () => undefined };
    const counter = { inc: () => undefined };
    const metrics = {
      families: { connections: { with: () => ({ sources: new Set() }) } },
      closed: { limit: counter, client_limit: counter },
    };
    const limits = { connections: 100, connectionsPerClient: 100, [limit]: size };
    const table = new ConnectionTable({ limits, telemetry: { clock, metrics } } as unknown as Ingress);
    onTestFinished(() => table.closeAll());
    function connect(): Connection {
      clock.now++;
      const connection = table.admit(new Socket())!;
      table.assign(connection, Endpoint.parse('192.0.2.1', 1));
      return connection;
    }
    function withUnsentReply(): Connection {
      const connection = connect();
      connection.beginQuery();
      connection.noteOutput(true, false);
      connection.endQuery();
      return connection;
    }
    return { clock, connect, withUnsentReply };
  }
  const closed = (...connections: Connection[]) => connections.map(({ socket }) => socket.destroyed);

  test('an idle connection goes before one whose reply is unsent, until that is sent', () => {
    const { connect, withUnsentReply } = tableOf(2);
    const [sending, idle, third] = [withUnsentReply(), connect(), connect()];
    expect(closed(sending, idle, third)).toEqual([false, true, false]);
    sending.noteOutput(false, true);
    third.beginQuery();
    expect(closed(connect(), sending, third)).toEqual([false, true, false]);
  });

  test('clients that never read do not leave newcomers to displace one another', () => {
    const { clock, connect, withUnsentReply } = tableOf(4);
    const [reading, ...stalled] = Array.from({ length: 4 }, withUnsentReply);
    clock.now++;
    reading!.noteOutput(true, true);
    expect(closed(connect(), connect(), reading!, ...stalled)).toEqual([false, false, false, true, true, false]);
  });
});
