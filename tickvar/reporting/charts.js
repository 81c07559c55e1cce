"use strict";
// Draws the figures of the report and of the dashboard.

// A chart over time counts bars, so that nights and weekends take no room. Its ticks are labelled with their timestamps.
function ticks(clock, [low, high], width) {
  const inside = [...clock.bars.keys()].filter((i) => clock.bars[i] >= low && clock.bars[i] <= high);
  const count = Math.max(2, Math.floor(width / 150));
  const wanted = Array.from({ length: count }, (_, k) => low + ((k + 0.5) * (high - low)) / count);
  const chosen = [...new Set(wanted.map((bar) => inside.find((i) => clock.bars[i] >= bar) ?? inside.at(-1)))];
  const known = chosen.filter((i) => i !== undefined);
  return { tickvals: known.map((i) => clock.bars[i]), ticktext: known.map((i) => clock.stamps[i].replace(" ", "<br>")) };
}

// A chart that is drawn again keeps the reader's zoom. That stays on the same bars, as `clock.first` of them have gone.
async function drawChart(element, figure) {
  element.figure = figure;
  const style = getComputedStyle(element);
  const [soft, grid, rule, card] = ["soft", "grid", "rule", "card"].map((name) => style.getPropertyValue(`--${name}`));
  const axis = { gridcolor: grid, zerolinecolor: rule, automargin: true, exponentformat: "power", ticklabelstandoff: 4 };
  const { clock } = figure;
  const own = structuredClone(figure.layout);
  const layout = {
    font: { family: style.fontFamily, size: 12, color: soft },
    paper_bgcolor: card,
    plot_bgcolor: card,
    modebar: { bgcolor: card, color: soft, activecolor: style.color },
    margin: { l: 10, r: 10, t: 26, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 }, tracegroupgap: 0, uirevision: 1 },
    dragmode: element.layout?.dragmode ?? (matchMedia("(pointer: coarse)").matches ? false : "zoom"), // a finger scrolls
    ...own,
    xaxis: { ...axis, ...own.xaxis },
    yaxis: { ...axis, ...own.yaxis },
  };
  const [start, end] = element.zoom?.x?.map((bar) => bar - (clock?.first ?? 0)) ?? [];
  if (clock && (end < clock.bars[0] || start > clock.bars.at(-1))) element.zoom = {}; // its bars are no longer there
  const { x, y } = (element.zoom ??= {});
  if (x) layout.xaxis.range = [start, end];
  if (y) layout.yaxis.range = [...y];
  let data = figure.data.map((trace) => ({ ...trace }));
  if (clock) {
    data = data.map((trace) => ({ x: clock.bars, text: clock.stamps, hoverinfo: "y+text+name", ...trace }));
    const margin = (clock.bars.at(-1) - clock.bars[0]) / 200 || 1;
    const range = layout.xaxis.range ?? [clock.bars[0] - margin, clock.bars.at(-1) + margin];
    Object.assign(layout.xaxis, ticks(clock, range, element.clientWidth), { range, tickangle: 0, zeroline: false });
  }
  const reset = { name: "reset", title: "Reset the zoom", icon: Plotly.Icons.home, click: resetZoom };
  const config = { responsive: true, doubleClick: false, showTips: false, displaylogo: false };
  const isNew = !element.data;
  await Plotly.react(element, data, layout, { ...config, modeBarButtons: [["zoom2d", "pan2d", reset]] });
  if (!isNew) return;
  element.on("plotly_doubleclick", () => resetZoom(element));
  element.on("plotly_relayout", (change) => keepZoom(element, change));
}

function keepZoom(element, change) {
  const { clock } = element.figure;
  const { xaxis, yaxis } = element.layout;
  const hasMoved = (name) => Object.keys(change).some((key) => key.startsWith(`${name}.range`));
  if (hasMoved("yaxis")) element.zoom.y = [...yaxis.range];
  if (!hasMoved("xaxis")) return;
  element.zoom.x = xaxis.range.map((bar) => bar + (clock?.first ?? 0));
  if (!clock) return;
  const { tickvals, ticktext } = ticks(clock, xaxis.range, element.clientWidth);
  Plotly.relayout(element, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
}

function resetZoom(element) {
  element.zoom = {};
  drawChart(element, element.figure);
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const element of document.querySelectorAll(".js-plotly-plot")) drawChart(element, element.figure);
});
