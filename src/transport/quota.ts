/** Connections that must end after the same number of replies, before it is taken for a rule. */
const MIN_CUT_OFFS = 3;
const MEMORY_MS = 60_000;

/** How many queries a server answers on a connection before it closes it and drops the rest (dnsmasq: 100). */
export class Quota {
  private replies = 0;
  private cutOffs = 0;
  private expiresAt = -Infinity;

  at(now: number): number {
    return this.cutOffs >= MIN_CUT_OFFS && now < this.expiresAt ? this.replies : Infinity;
  }

  /** The server closed a connection that had queries waiting. The most counts, since a reset can cost the last replies. */
  noteCutOff(replies: number, now: number): void {
    if (replies > this.replies || now >= this.expiresAt) {
      this.replies = replies;
      this.cutOffs = 0;
      this.expiresAt = now + MEMORY_MS;
    }
    if (replies === this.replies && replies > 0) this.cutOffs++;
  }
}
