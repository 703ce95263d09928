/** The four kinds of panel on the dashboard, and how each looks. */
import * as common from '@grafana/grafana-foundation-sdk/common';
import * as dashboard from '@grafana/grafana-foundation-sdk/dashboard';
import * as heatmap from '@grafana/grafana-foundation-sdk/heatmap';
import * as prometheus from '@grafana/grafana-foundation-sdk/prometheus';
import * as stat from '@grafana/grafana-foundation-sdk/stat';
import * as statetimeline from '@grafana/grafana-foundation-sdk/statetimeline';
import * as timeseries from '@grafana/grafana-foundation-sdk/timeseries';

export const DATA_SOURCE = { type: 'prometheus', uid: '${datasource}' };

export type Panel = stat.PanelBuilder | timeseries.PanelBuilder | heatmap.PanelBuilder | statetimeline.PanelBuilder;

interface Content {
  readonly title: string;
  /** What the panel shows. */
  readonly shows: string;
  /** What a bad value is, and what to do about it. */
  readonly advice: string;
  /** PromQL, by legend. */
  readonly queries: Readonly<Record<string, string>>;
  /** In 24ths of the page. */
  readonly width: number;
}

function fill<P extends Panel>(
  panel: P,
  content: Content,
  { format = prometheus.PromQueryFormat.TimeSeries, instant = false } = {},
): P {
  const targets = Object.entries(content.queries).map(([legend, expr], i) => {
    const query = new prometheus.DataqueryBuilder()
      .refId(String.fromCharCode(65 + i))
      .datasource(DATA_SOURCE)
      .expr(expr)
      .legendFormat(legend)
      .format(format);
    return instant ? query.instant() : query.range();
  });
  panel.title(content.title).description(`${content.shows}\n\n**What to do:** ${content.advice}`);
  panel.datasource(DATA_SOURCE).targets(targets).span(content.width).height(8);
  return panel;
}

function colourMode(mode: dashboard.FieldColorModeId): dashboard.FieldColorBuilder {
  return new dashboard.FieldColorBuilder().mode(mode);
}

/** A missing value gets the colour of the first step, so that one must not be green. */
function thresholds(above: Readonly<Record<string, number>> = {}): dashboard.ThresholdsConfigBuilder {
  const steps = Object.entries(above)
    .map(([color, value]) => ({ color, value }))
    .sort((a, b) => a.value - b.value);
  return new dashboard.ThresholdsConfigBuilder()
    .mode(dashboard.ThresholdsMode.Absolute)
    .steps([{ color: 'text', value: null }, ...steps]);
}

function legend(): common.VizLegendOptionsBuilder {
  return new common.VizLegendOptionsBuilder()
    .displayMode(common.LegendDisplayMode.List)
    .placement(common.LegendPlacement.Bottom);
}

/**
 * The present value. The last one of a range would stay on after the instances have gone.
 * `colours` gives the value at which each colour takes over from green.
 */
export function figure(content: Content & { unit: string; colours?: Record<string, number> }): Panel {
  return fill(new stat.PanelBuilder(), content, { instant: true })
    .height(4)
    .noValue('n/a')
    .unit(content.unit)
    .colorScheme(colourMode(dashboard.FieldColorModeId.Thresholds))
    .thresholds(thresholds(content.colours && { green: 0, ...content.colours }))
    .graphMode(common.BigValueGraphMode.None)
    .reduceOptions(new common.ReduceDataOptionsBuilder().calcs(['lastNotNull']));
}

/** Most series exist from the start and stay at 0. In a legend they would bury the few that matter. */
const HIDE_ZEROS = {
  matcher: { id: 'byValue', options: { reducer: 'allIsZero', op: 'gte', value: 0 } },
  properties: [{ id: 'custom.hideFrom', value: { legend: true, tooltip: true, viz: false } }],
};

export function graph(content: Content & { unit: string; stacked?: boolean }): Panel {
  const stacking = content.stacked ? common.StackingMode.Normal : common.StackingMode.None;
  const panel = fill(new timeseries.PanelBuilder(), content)
    .unit(content.unit)
    .min(0)
    .colorScheme(colourMode(dashboard.FieldColorModeId.PaletteClassic))
    .fillOpacity(content.stacked ? 30 : 5)
    .showPoints(common.VisibilityMode.Never)
    .stacking(new common.StackingConfigBuilder().mode(stacking).group('A'))
    .legend(legend().showLegend(true))
    .tooltip(
      new common.VizTooltipOptionsBuilder().mode(common.TooltipDisplayMode.Multi).sort(common.SortOrder.Descending),
    );
  // The SDK has no method for this matcher. What build() returns is the builder's own object.
  panel.build().fieldConfig!.overrides.push(HIDE_ZEROS);
  return panel;
}

/** A row for each bucket of a histogram of sizes. The unit is spelled out, since "1.20 KiB" would hide 1232. */
export function sizeMap(content: Omit<Content, 'queries'> & { buckets: string }): Panel {
  const queries = { '{{le}}': content.buckets };
  return fill(new heatmap.PanelBuilder(), { ...content, queries }, { format: prometheus.PromQueryFormat.Heatmap })
    .maxDataPoints(90)
    .calculate(false)
    .rowsFrame(new heatmap.RowsHeatmapOptionsBuilder().layout(common.HeatmapCellLayout.Le))
    .yAxis(new heatmap.YAxisConfigBuilder().unit('none').decimals(0).axisLabel('bytes'))
    .cellValues(new heatmap.CellValuesBuilder().unit('suffix:/s'))
    .tooltip(new heatmap.HeatmapTooltipBuilder().mode(common.TooltipDisplayMode.Single))
    .color(
      new heatmap.HeatmapColorOptionsBuilder()
        .mode(heatmap.HeatmapColorMode.Scheme)
        .scheme('Viridis')
        .fill('green')
        .exponent(0.5)
        .steps(64)
        .reverse(false),
    );
}

/** A coloured band for each series. A value is an index into `states`. */
export function timeline(content: Content & { states: readonly { text: string; color: string }[] }): Panel {
  const options = Object.fromEntries(content.states.map((state, index) => [index, { ...state, index }]));
  return (
    fill(new statetimeline.PanelBuilder(), content)
      // Colouring by thresholds would merge the states before they are named.
      .colorScheme(colourMode(dashboard.FieldColorModeId.Fixed).fixedColor('gray'))
      .mappings([{ type: dashboard.MappingType.ValueToText, options }])
      .mergeValues(true)
      .showValue(common.VisibilityMode.Auto)
      .legend(legend().showLegend(false))
  );
}
