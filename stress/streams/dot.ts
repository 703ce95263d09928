import { TYPE, answer, bytes, frame, onFrames, query, reply, soa, withId } from '../../test/support/messages.js';
import { QUERIES, several, type Protocol } from './protocol.js';

const TRANSFER = query('example', { type: TYPE.AXFR });

export const DOT: Protocol = {
  scheme: 'tls',
  alpn: 'dot',

  oddRequests(random) {
    const odd = [bytes(), bytes([1]), TRANSFER, answer(QUERIES[0])];
    return several(random, () => frame(random.pick(random.oneIn(4) ? odd : QUERIES)));
  },

  serve(socket, random, respond) {
    onFrames(socket, (asked) => {
      const sound = answer(asked);
      const odd = [bytes(), asked, sound.subarray(0, -1), withId(sound, 0), reply(asked, { answers: [soa()] })];
      respond(
        frame(sound),
        several(random, () => frame(random.oneIn(2) ? sound : random.pick(odd))),
      );
    });
  },
};
