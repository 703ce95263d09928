import type { Labels, MetricSnapshot, Sample } from './series.js';

/** Samples by the name that they have in the text format, less the prefix. */
export class Samples {
  private readonly byName = new Map<string, Sample[]>();

  constructor(metrics: readonly MetricSnapshot[]) {
    for (const { name, values } of metrics) {
      for (const sample of values) {
        const key = (sample.metricName ?? name).replace('edns_proxy_', '');
        if (!this.byName.get(key)?.push(sample)) this.byName.set(key, [sample]);
      }
    }
  }

  select(name: string, wanted: Labels = {}): Sample[] {
    const pairs = Object.entries(wanted);
    return (
      this.byName.get(name)?.filter(({ labels }) => pairs.every(([key, value]) => String(labels[key]) === value)) ?? []
    );
  }

  sum(name: string, wanted?: Labels): number {
    return this.select(name, wanted).reduce((sum, { value }) => sum + value, 0);
  }

  splitBy(name: string, label: string): Map<string, Sample[]> {
    const groups = new Map<string, Sample[]>();
    for (const sample of this.select(name)) {
      const value = String(sample.labels[label]);
      if (!groups.get(value)?.push(sample)) groups.set(value, [sample]);
    }
    return groups;
  }

  valuesOf(name: string, label: string): string[] {
    return [...new Set(this.select(name).map(({ labels }) => String(labels[label])))];
  }
}
