// The dashboard. The server renders each view; this keeps one stream open, and updates the page in place.

const MAX_SILENCE = 3500; // milliseconds. A status comes every second.
const WORDS = {
  starting: "No figures yet.",
  loading: "Loading.",
  ended: "Not current.",
  lost: "Connection lost. Do not act on these figures.",
};
const PARTS = ["head", "body", "more"];
const byId = (id) => document.getElementById(id);

let address, connection, heardAt, lastStatus, title, plotly;
let hasMoved = false; // to a view that has yet to come
let drawing = Promise.resolve();

function readAddress() {
  const [path, query] = location.hash.replace(/^#\/?/, "").split(/\?(.*)/);
  const given = new URLSearchParams(query);
  return { view: path, name: given.get("name") ?? "", page: Math.min(Math.max(parseInt(given.get("page")) || 1, 1), 1e6) };
}

function ask(path, options = {}) {
  const token = sessionStorage.getItem("token");
  return fetch(path, { ...options, headers: { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) } });
}

// EventSource can send no token, and does not notice a connection that has gone silent.
async function connect() {
  connection?.abort();
  if (document.hidden) return pause();
  const own = (connection = new AbortController());
  own.heardAt = performance.now();
  let cause = "";
  try {
    const response = await ask(`page/stream?${new URLSearchParams(address)}`, { signal: own.signal });
    if (response.status === 401) return askForToken();
    if (!response.ok) cause = (await response.json()).detail;
    else await readEvents(response, own);
  } catch {
    // It is tried again below.
  }
  if (own !== connection) return;
  showLost(cause);
  setTimeout(() => own === connection && connect(), 1000);
}

// A browser allows six connections to a host, so a tab that is out of sight does without.
function pause() {
  connection = null;
  showFeed({ state: "loading", current: false, message: "This tab was out of sight." });
  document.title = "tickvar";
}

async function readEvents(response, own) {
  const reader = response.body.pipeThrough(new TextDecoderStream()).getReader();
  let waiting = "";
  for (let part; !(part = await reader.read()).done && own === connection; ) {
    const events = (waiting + part.value).split("\n\n");
    waiting = events.pop();
    const latest = new Map(events.map((text) => /^event: (\w+)\ndata: (.*)$/s.exec(text)?.slice(1) ?? []));
    if (latest.has("view")) {
      own.hasView = true;
      showView(JSON.parse(latest.get("view")));
      own.onView?.();
      own.onView = null;
    }
    if (latest.has("status")) {
      // On a slow link statuses keep coming, but late. Each counts from when it would have come as fast as the fastest.
      own.status = JSON.parse(latest.get("status"));
      own.delay = Math.min(own.delay ?? Infinity, performance.now() - 1000 * own.status.time);
      own.heardAt = 1000 * own.status.time + own.delay;
    }
    // What is on the page counts as current only once this connection has brought its view.
    if (own.hasView && own.status && performance.now() - own.heardAt < MAX_SILENCE) {
      heardAt = own.heardAt;
      showStatus(own.status);
    }
  }
}

function watch() {
  if (!connection) return;
  if (performance.now() - heardAt > MAX_SILENCE) showLost();
  if (performance.now() - connection.heardAt > 2 * MAX_SILENCE) connect();
}

function askForToken() {
  connection = null;
  byId("login").querySelector(".warning").textContent = sessionStorage.getItem("token") ? "That token is wrong." : "";
  for (const id of ["view", "banner", "elsewhere"]) byId(id).hidden = true;
  byId("login").hidden = false;
  byId("feed").textContent = "";
  document.body.classList.remove("old");
  byId("login").token.focus();
}

function setText(element, text) {
  if (element.textContent !== text) element.textContent = text;
}

function showLost(cause = "") {
  const since = lastStatus ? `Nothing has come since ${lastStatus.at.toLocaleTimeString()}.` : "";
  showFeed({ state: "lost", current: false, message: `${cause} ${since} Trying again.` });
}

function showFeed({ state, current, message, grade, headline }) {
  document.body.dataset.state = state;
  document.body.classList.toggle("old", !current);
  byId("banner").hidden = current;
  setText(byId("banner").firstChild, current ? "" : (WORDS[state] ?? "Not current. Do not act on these figures."));
  setText(byId("banner").lastChild, current ? "" : message);
  setText(byId("feed"), current ? message : "");
  const alarm = current ? (grade === "pass" ? "" : headline) : "Not current";
  document.title = [alarm, title, "tickvar"].filter(Boolean).join(" · ");
}

function showStatus(status) {
  lastStatus = { ...status, at: new Date() };
  showFeed(status);
  const elsewhere = byId("elsewhere");
  elsewhere.hidden = !address.view;
  elsewhere.className = status.grade;
  setText(elsewhere.firstChild, status.headline);
  const warnings = document.createElement("div");
  for (const text of status.warnings) warnings.append(Object.assign(document.createElement("p"), { className: "warning", textContent: text }));
  patch(byId("warnings"), warnings);
}

function parsed(html) {
  return Object.assign(document.createElement("template"), { innerHTML: html }).content;
}

// Makes `old` hold what `fresh` does, and keeps each element that is still wanted, with its focus, scroll and chart.
function patch(old, fresh) {
  const keyOf = (node) => `${node.nodeName} ${node.dataset?.key ?? ""}`;
  const spare = Map.groupBy(old.childNodes, keyOf);
  const wanted = [...fresh.childNodes].map((node) => {
    const kept = spare.get(keyOf(node))?.shift();
    if (!kept) return node;
    if (node.nodeType === Node.TEXT_NODE) setText(kept, node.textContent);
    else if (!node.classList.contains("chart")) {
      for (const name of kept.getAttributeNames()) if (!node.hasAttribute(name)) kept.removeAttribute(name);
      for (const { name, value } of node.attributes) if (kept.getAttribute(name) !== value) kept.setAttribute(name, value);
      patch(kept, node);
    }
    return kept;
  });
  for (const node of [...spare.values()].flat()) {
    for (const chart of node.querySelectorAll?.(".js-plotly-plot") ?? []) Plotly.purge(chart);
    node.remove();
  }
  wanted.forEach((node, index) => old.childNodes[index] === node || old.insertBefore(node, old.childNodes[index] ?? null));
}

function showView(view) {
  const focused = document.activeElement;
  if (hasMoved) for (const id of [...PARTS, "answer"]) patch(byId(id), parsed(""));
  for (const id of PARTS) patch(byId(id), parsed(view[id]));
  title = view.title;
  byId("view").hidden = false;
  byId("login").hidden = true;
  byId("search").hidden = address.view !== "symbols";
  byId("what-if").hidden = !view.tradable;
  const options = document.createElement("div");
  options.append(...[...new Set(view.tradable)].sort().map((name) => new Option(name)));
  patch(byId("tradable"), options);
  if (hasMoved) {
    scrollTo(0, 0);
    (focused.closest("#search:not([hidden])") ? focused : document.querySelector("#head h1")).focus({ preventScroll: true });
  } else if (focused !== document.activeElement) focused.focus({ preventScroll: true }); // its row has moved
  hasMoved = false;
  document.querySelectorAll("#view .chart").forEach((element, index) => (element.waiting = view.figures[index]));
  if (view.figures.length) drawing = drawing.then(drawCharts).catch(console.error);
}

async function drawCharts() {
  await (plotly ??= new Promise((onload, onerror) => {
    document.head.append(Object.assign(document.createElement("script"), { src: "assets/plotly.js", onload, onerror }));
  }).catch((error) => Promise.reject(((plotly = null), error))));
  for (const element of document.querySelectorAll("#view .chart")) {
    await new Promise((resume) => requestAnimationFrame(() => setTimeout(resume))); // figures are painted before charts
    const figure = element.waiting;
    // Drawing would end a drag that is under way.
    if (!figure || !element.isConnected || element.dataset.dragged) continue;
    element.waiting = null;
    await drawChart(element, figure);
  }
}

function go() {
  hasMoved = address !== undefined;
  address = readAddress();
  for (const link of document.querySelectorAll("[data-views]")) {
    link.ariaCurrent = link.dataset.views.split(" ").includes(address.view) ? "page" : null;
  }
  if (address.view === "symbols") byId("search").elements.name.value = address.name;
  connect();
}

async function tryTrade(form) {
  const { symbol, amount, kind } = Object.fromEntries(new FormData(form));
  const trades = [{ portfolio: address.name, symbol, [kind]: Number(amount) }];
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify({ trades }) };
  const asked = address;
  const answer = await ask("page/what-if", request).then((response) => response.json()).catch(() => ({ detail: "The dashboard did not answer." }));
  const refusal = Object.assign(document.createElement("p"), { className: "warning", textContent: answer.detail });
  if (asked === address) byId("answer").replaceChildren(answer.html ? parsed(answer.html) : refusal);
}

addEventListener("hashchange", go);
addEventListener("submit", (event) => {
  event.preventDefault();
  const form = event.target;
  if (form.id === "login") {
    sessionStorage.setItem("token", form.token.value.trim().replace(/[^!-~]/g, "?"));
    form.reset();
    heardAt = performance.now();
    connect();
  } else if (form.id === "search") {
    const openFirst = () => document.querySelector("#body td a")?.click();
    if (connection.hasView) openFirst();
    else connection.onView = openFirst;
  } else tryTrade(form);
});
byId("search").addEventListener("input", (event) => {
  history.replaceState(null, "", `#/symbols?${new URLSearchParams({ name: event.target.value })}`);
  address = readAddress();
  connect();
});
addEventListener("keydown", (event) => {
  if (event.key !== "/" || event.target.closest("input, select") || byId("search").hidden) return;
  event.preventDefault();
  byId("search").elements.name.focus();
});
addEventListener("pointerdown", (event) => event.target.closest(".chart")?.setAttribute("data-dragged", "true"));
for (const name of ["pointerup", "pointercancel"]) {
  addEventListener(name, () => {
    for (const chart of document.querySelectorAll("[data-dragged]")) {
      delete chart.dataset.dragged;
      setTimeout(() => (drawing = drawing.then(drawCharts).catch(console.error)), 400); // after a double click
    }
  });
}
document.addEventListener("visibilitychange", () => {
  heardAt = performance.now();
  if (byId("login").hidden) connect();
});
heardAt = performance.now();
setInterval(watch, 250);
go();
