/**
 * How an upstream does on real queries. It is pure: time is passed in.
 *
 * A strike is a query that it failed and another upstream answered, so a name that fails everywhere is none. Strikes add
 * up and answers wear them off: one that fails more than about one query in six is demoted.
 */

const STRIKES_TO_DEMOTE = 5;
/** An upstream with this many demotes no other, since the two may merely fail on different names. */
const STRIKES_TO_DOUBT = 3;
const MAX_STRIKES = 8;
const CREDIT_PER_ANSWER = 0.2;

const TRIAL_GAP_MS = 1000;
/** A demoted upstream is restored by many answers in a row, or by a few and some time without a strike. */
const MANY_ANSWERS = 8;
const FEW_ANSWERS = 3;
const PROBATION_MS = 5000;

/** Without a rival, this many different names must fail, and few be answered between them. */
const NAMES_TO_FAIL = 8;
const NAMES_FORGIVEN_PER_ANSWER = 4;
const NAMES_TO_GO_UNANSWERED = 3;
/** One that has never answered needs only this many failure replies, even for one name. */
const REPLIES_TO_FAIL_AT_START = 3;

export class Reliability {
  /** It gets trials, and is otherwise asked only after the others. */
  demoted = false;
  answeredAt = -Infinity;
  private strikes = 0;
  /** The strikes that no late answer can take back. */
  private confirmedStrikes = 0;
  private struckAt = -Infinity;
  private answersInARow = 0;
  private trialDueAt = 0;
  private restoredAt = -Infinity;
  /** Hashes of names, oldest first. */
  private failedNames: number[] = [];
  private failsNearlyAll = false;
  private failureReplies = 0;
  private unansweredNames: number[] = [];

  /** It has been shown to do clearly worse than another. */
  get outdone(): boolean {
    return this.demoted && this.confirmedStrikes >= STRIKES_TO_DOUBT;
  }

  get failing(): boolean {
    return this.failsNearlyAll || this.outdone;
  }

  /** Selection may send it nothing, and only a real query can show that it has been mended. */
  get needsTrials(): boolean {
    return this.demoted || this.failsNearlyAll;
  }

  /** False once several names have gone without an answer since its last one. */
  get answering(): boolean {
    return this.unansweredNames.length < NAMES_TO_GO_UNANSWERED;
  }

  /** Whether a failure from it would say more about the name than about itself. */
  get credible(): boolean {
    return !this.demoted && this.unansweredNames.length === 0;
  }

  answered(now: number): void {
    this.answeredAt = now;
    if (this.unansweredNames.length > 0) this.unansweredNames = [];
    if (this.failedNames.length > 0) {
      this.failedNames.splice(0, NAMES_FORGIVEN_PER_ANSWER);
      this.failsNearlyAll &&= this.failedNames.length > 0;
    }
    if (this.demoted) this.passTrial(now);
    else if (this.strikes > 0) {
      this.strikes = Math.max(this.strikes - CREDIT_PER_ANSWER, 0);
      this.confirmedStrikes = Math.max(this.confirmedStrikes - CREDIT_PER_ANSWER, 0);
    }
  }

  /** A query for this name has brought no answer so far. */
  unanswered(name: number, sentAt: number): void {
    const names = this.unansweredNames;
    if (sentAt >= this.answeredAt && this.answering && !names.includes(name)) names.push(name);
  }

  failed(name: number, sentAt: number, replied = false): void {
    this.unanswered(name, sentAt);
    if (replied && this.answeredAt === -Infinity && ++this.failureReplies >= REPLIES_TO_FAIL_AT_START)
      this.failsNearlyAll = true;
    const names = this.failedNames;
    if (sentAt < this.answeredAt || names.length >= NAMES_TO_FAIL || names.includes(name)) return;
    if (names.push(name) === NAMES_TO_FAIL) this.failsNearlyAll = true;
  }

  /** `rival` answered a query that this one failed, or still owes. Returns whether that counted. */
  strike(rival: Reliability, sentAt: number, now: number): boolean {
    if (sentAt < this.restoredAt) return false;
    this.strikes = Math.min(this.strikes + 1, MAX_STRIKES);
    this.struckAt = now;
    this.answersInARow = 0;
    this.demoted ||= this.strikes >= STRIKES_TO_DEMOTE && rival.strikes < STRIKES_TO_DOUBT;
    return true;
  }

  confirmStrike(): void {
    this.confirmedStrikes = Math.min(this.confirmedStrikes + 1, this.strikes);
  }

  /** The answer came after all. */
  withdrawStrike(): void {
    this.strikes = Math.max(this.strikes - 1, this.confirmedStrikes);
    if (this.strikes < STRIKES_TO_DOUBT) this.demoted = false;
  }

  /** Whether a trial is due. If so, the next one is not, until this one has passed or some time has. */
  takeTrial(now: number): boolean {
    if (!this.needsTrials || now < this.trialDueAt) return false;
    this.trialDueAt = now + TRIAL_GAP_MS;
    return true;
  }

  /** Forgets all failures: they have another explanation, or are over. */
  restore(now: number): void {
    this.demoted = this.failsNearlyAll = false;
    this.strikes = this.confirmedStrikes = this.failureReplies = 0;
    this.failedNames = [];
    this.unansweredNames = [];
    this.restoredAt = now;
  }

  private passTrial(now: number): void {
    this.trialDueAt = now;
    if (++this.answersInARow >= (now - this.struckAt >= PROBATION_MS ? FEW_ANSWERS : MANY_ANSWERS)) this.restore(now);
  }
}
