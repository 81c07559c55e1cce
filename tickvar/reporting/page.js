// The report: its overview, and one section at a time. It follows charts.js.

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
    for (const each of document.querySelectorAll("h1, #portfolios, #overview")) each.hidden = Boolean(chosen);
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
