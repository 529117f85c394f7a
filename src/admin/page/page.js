// Shows the admin port's JSON. Tenants wrote much of it, so it only ever becomes text nodes.

const MOST_ROWS = 200;
const DAY = 24 * 60 * 60 * 1000;
const $ = (selector) => document.querySelector(selector);

let tables = {};

async function refresh() {
  try {
    const [config, problems, upstreams, certificates] = await Promise.all(
      ["config", "problems", "upstreams", "certificates"].map(get),
    );
    const hosts = Object.values(config.servers).flatMap((server) => Object.entries(server.hosts ?? {}));
    tables = {
      problems: [["Severity", "Object", "Field", "Problem"], problems.map(problemRow)],
      routes: [["Host", "Port", "Object", "Matches", "Does"], routeRows(config)],
      backends: [["Backend", "Healthy", "Endpoints"], upstreams.map(backendRow)],
      certificates: [
        ["Name", "State", "Issuer", "Expires", "Renews", "Last error"],
        [...certificates.map(automaticRow), ...hosts.flatMap(suppliedRows)],
      ],
    };
    const counts = [
      counted(new Set(hosts.map(([name]) => name)).size, "host"),
      counted(upstreams.length, "backend"),
      counted(problems.length, "problem"),
    ];
    $("#summary").replaceChildren(`${counts.join(", ")} on this replica`);
    draw();
  } catch (error) {
    $("#summary").replaceChildren(toned("bad", error.message));
  }
}

async function explain(query) {
  try {
    const { routes, streams, refusal, uri } = await get(`explain?${query}`);
    const rows = routes.map(({ route, verdict }) => [
      toned({ answers: "good", applies: "good" }[verdict] ?? "faint", verdict.misses ? "misses" : verdict),
      `${route.origin}\n${route.field ?? ""}`,
      matches(route),
      verdict.misses ?? does(route),
    ]);
    $("#explanation").replaceChildren(
      ...streams.map((stream) => element("p", `A layer-4 route of ${stream.origin} sees the connection first.`)),
      element("p", refusal ? toned("bad", `Lintel answers ${refusal}.`) : `After any rewrites, the request is for ${uri}`),
      rows.length ? table(["Verdict", "Object", "Matches", "Does, or why not"], rows) : "",
    );
  } catch (error) {
    $("#explanation").replaceChildren(element("p", toned("bad", error.message)));
  }
}

function problemRow({ severity, file, object, field, message }) {
  return [toned(severity === "error" ? "bad" : "warn", severity), object ?? file ?? "", field, message];
}

function routeRows(config) {
  const streamRow = (host, port) => ({ origin, field, ...rest }) => [host, port, origin, "layer 4", brief(rest)];
  const rows = Object.values(config.servers).flatMap(({ publicPort, streams = [], hosts = {} }) => [
    ...streams.map(streamRow("*", publicPort)),
    ...Object.entries(hosts).flatMap(([outer, { tables }]) =>
      Object.entries(tables).flatMap(([inner, { routes = [], streams = [] }]) => {
        const host = inner === "*" ? outer : inner;
        const routeRow = (route) => [host, publicPort, route.origin, matches(route), does(route)];
        return [...streams.map(streamRow(host, publicPort)), ...routes.map(routeRow)];
      }),
    ),
  ]);
  // The sort is stable, so each host's routes stay in their order of precedence.
  return rows.sort(([a], [b]) => (a > b) - (a < b));
}

function backendRow({ backend, endpoints }) {
  const healthy = endpoints.filter((endpoint) => endpoint.healthy).length;
  const tone = healthy === 0 ? "bad" : healthy < endpoints.length ? "warn" : "good";
  const addresses = endpoints.map((endpoint) => endpoint.address + (endpoint.healthy ? "" : " (unhealthy)"));
  return [backend, toned(tone, `${healthy} of ${endpoints.length}`), addresses.join(", ")];
}

function automaticRow({ subject, phase, issuer, notAfter, renewAt, error }) {
  const tone = { ready: error ? "warn" : "good", failed: "bad", pending: "warn" }[phase] ?? "faint";
  const retry = error?.retryAt ? ` (next try ${when(error.retryAt)})` : "";
  return [subject, toned(tone, phase), issuer ?? "", when(notAfter), when(renewAt), (error?.message ?? "") + retry];
}

function suppliedRows([host, { tls }]) {
  return (tls?.certificates ?? []).map((described) => {
    const notAfter = described.split(" until ").pop();
    const left = new Date(notAfter) - Date.now();
    const state = left < 0 ? toned("bad", "expired") : toned(left < 14 * DAY ? "warn" : "good", "ready");
    return [host, state, "from a Secret", when(notAfter), "by its owner", ""];
  });
}

function matches({ path, conditions = [] }) {
  return [path ?? [], conditions].flat().map(brief).join("\n") || "everything";
}

function does({ handlers }) {
  const backend = ({ upstream, weight }, _, all) =>
    (upstream?.address ?? "an invalid backend") + (all.length > 1 ? ` (weight ${weight})` : "");
  const describe = (handler) => (handler.proxy ? `proxy to ${handler.proxy.backends.map(backend).join(", ")}` : brief(handler));
  return handlers.map(describe).map((text) => (text.length > 160 ? `${text.slice(0, 160)}…` : text)).join("\n");
}

// Any part of the model on one line, so that a new handler or matcher needs no change here.
function brief(value) {
  if (Array.isArray(value)) return `[${value.map(brief).join(", ")}]`;
  if (value === null || typeof value !== "object") return String(value);
  return Object.entries(value).map(([key, inner]) => `${key} ${brief(inner)}`).join(", ");
}

function when(time) {
  if (!time) return "";
  const days = (new Date(time) - Date.now()) / DAY;
  const [count, unit] = Math.abs(days) >= 2 ? [days, "day"] : Math.abs(days) >= 1 / 12 ? [days * 24, "hour"] : [days * 1440, "minute"];
  return `${time.slice(0, 16).replace("T", " ")} UTC, ${new Intl.RelativeTimeFormat("en").format(Math.round(count), unit)}`;
}

function draw() {
  const wanted = $("#filter").value.toLowerCase();
  const passes = (row) => row.some((cell) => String(cell.textContent ?? cell).toLowerCase().includes(wanted));
  for (const [id, [heads, rows]] of Object.entries(tables)) {
    const shown = rows.filter(passes);
    $(`#${id}`).replaceChildren(shown.length ? table(heads, shown) : element("p", "None."));
  }
}

function table(heads, rows) {
  const row = (tag) => (cells) => element("tr", ...cells.map((cell) => element(tag, cell)));
  const more = rows.length > MOST_ROWS ? element("p", `And ${rows.length - MOST_ROWS} more.`) : "";
  return element("div", element("table", row("th")(heads), ...rows.slice(0, MOST_ROWS).map(row("td"))), more);
}

function element(tag, ...children) {
  const node = document.createElement(tag);
  node.append(...children);
  return node;
}

function toned(className, text) {
  return Object.assign(element("span", text), { className });
}

function counted(count, noun) {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

async function get(path) {
  const response = await fetch(path);
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

$("#filter").addEventListener("input", draw);
$("#refresh").addEventListener("click", refresh);
// The form loads this page again with the request in its address, so an explanation can be linked to.
const query = new URLSearchParams(location.search);
if (query.has("url")) {
  $("[name=url]").value = query.get("url");
  $("[name=method]").value = query.get("method") ?? "GET";
  explain(query);
}
refresh();
