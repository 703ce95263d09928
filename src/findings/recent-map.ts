/** A map that forgets what was not used lately. It holds at least the last `size / 2` keys, and at most `size`. */
export class RecentMap<Value> {
  private young = new Map<string, Value>();
  private old = new Map<string, Value>();

  constructor(private readonly limit: number) {}

  get size(): number {
    return this.young.size + this.old.size;
  }

  get(key: string): Value | undefined {
    return this.young.get(key) ?? this.old.get(key);
  }

  set(key: string, value: Value): void {
    this.old.delete(key);
    if (this.young.set(key, value).size < this.limit / 2) return;
    this.old = this.young;
    this.young = new Map();
  }
}
