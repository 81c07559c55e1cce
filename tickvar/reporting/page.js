"use strict";

const overview = document.getElementById("overview");
const sections = [...document.querySelectorAll("section.symbol")];
let drawing = Promise.resolve();

function unpack(element) {
  const bytes = Uint8Array.from(atob(element.textContent), (each) => each.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).text();
}

const plotly = unpack(document.getElementById("plotly")).then((source) => {
  document.head.append(Object.assign(document.createElement("script"), { textContent: source }));
});

// A chart over time counts bars, so that nights and weekends take no room. Its ticks are labelled with their stamps.
function ticks(clock, [low, high], width) {
  const inside = [...clock.bars.keys()].filter((i) => clock.bars[i] >= low && clock.bars[i] <= high);
  const count = Math.max(2, Math.floor(width / 150));
  const wanted = Array.from({ length: count }, (_, k) => low + ((k + 0.5) * (high - low)) / count);
  const chosen = [...new Set(wanted.map((bar) => inside.find((i) => clock.bars[i] >= bar) ?? inside.at(-1)))];
  const known = chosen.filter((i) => i !== undefined);
  return { tickvals: known.map((i) => clock.bars[i]), ticktext: known.map((i) => clock.stamps[i].replace(" ", "<br>")) };
}

async function drawChart(element, { data, layout, clock }) {
  const axis = { gridcolor: "#eef1f4", zerolinecolor: "#c9d0d8", automargin: true, exponentformat: "power" };
  const touch = matchMedia("(pointer: coarse)").matches;
  layout = {
    font: { family: getComputedStyle(element).fontFamily, size: 12, color: "#4a5668" },
    margin: { l: 10, r: 10, t: 26, b: 10 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", font: { size: 11 }, tracegroupgap: 0 },
    dragmode: touch ? false : "zoom", // a finger scrolls the page until the zoom button is chosen
    ...layout,
    xaxis: { ...axis, ticklabelstandoff: 4, ...layout.xaxis },
    yaxis: { ...axis, ticklabelstandoff: 4, ...layout.yaxis },
  };
  if (clock) {
    data = data.map((trace) => ({ x: clock.bars, text: clock.stamps, hoverinfo: "y+text+name", ...trace }));
    const margin = (clock.bars.at(-1) - clock.bars[0]) / 200 || 1;
    const range = [clock.bars[0] - margin, clock.bars.at(-1) + margin];
    Object.assign(layout.xaxis, ticks(clock, range, element.clientWidth), { range, tickangle: 0, zeroline: false });
  }
  const buttons = [["zoom2d", "pan2d", "resetScale2d"]];
  await Plotly.newPlot(element, data, layout, { responsive: true, doubleClick: "reset", displaylogo: false, modeBarButtons: buttons });
  if (!clock) return;
  element.on("plotly_relayout", (change) => {
    if ("xaxis.tickvals" in change) return;
    const { tickvals, ticktext } = ticks(clock, element.layout.xaxis.range, element.clientWidth);
    Plotly.relayout(element, { "xaxis.tickvals": tickvals, "xaxis.ticktext": ticktext });
  });
}

async function draw(section) {
  if (section.hidden) return;
  const figures = JSON.parse(await unpack(section.querySelector("script")));
  await plotly;
  for (const [index, element] of section.querySelectorAll(".chart").entries()) {
    if (section.hidden) return;
    if (element.data) Plotly.Plots.resize(element).catch(() => {}); // it may be hidden again by then
    else await drawChart(element, figures[index]);
    await new Promise((resume) => setTimeout(resume)); // so that the first charts show while the rest are drawn
  }
  section.dataset.drawn = "";
}

// A short overview stays above the chosen symbol, which is the worst at first. A long one is a page of its own.
function show() {
  const long = overview?.querySelectorAll("tbody tr").length > 6;
  const chosen = sections.find((each) => "#" + each.id === location.hash) ?? (long ? undefined : sections[0]);
  for (const section of sections) section.hidden = section !== chosen;
  for (const back of document.querySelectorAll(".back")) back.hidden = !long;
  if (long) {
    overview.hidden = document.querySelector("h1").hidden = Boolean(chosen);
    scrollTo(0, 0);
  }
  if (chosen) drawing = drawing.then(() => draw(chosen));
}

function sortBy(heading) {
  const direction = heading.ariaSort === "ascending" ? -1 : 1;
  for (const each of heading.parentElement.cells) each.ariaSort = null;
  heading.ariaSort = direction > 0 ? "ascending" : "descending";
  const body = overview.querySelector("tbody");
  const rows = [...body.rows].sort((first, second) => {
    const [one, two] = [first, second].map((row) => row.cells[heading.cellIndex]);
    if (!("order" in one.dataset)) return direction * one.textContent.localeCompare(two.textContent, "en", { numeric: true });
    const [a, b] = [Number(one.dataset.order), Number(two.dataset.order)];
    return isNaN(a) - isNaN(b) || direction * (a - b) || 0;
  });
  body.append(...rows);
}

for (const heading of overview?.querySelectorAll("th") ?? []) heading.addEventListener("click", () => sortBy(heading));
addEventListener("hashchange", show);
show();
