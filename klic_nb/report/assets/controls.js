const reportedLevel = () => data.levels.findIndex(entry => entry.k === data.reported);

function changed() {
  $("map-side").classList.add("changed");  // and so no longer the picture at the top, and worth printing
  return drawMap();
}

function showLevel(place) {
  state.level = place;
  if (!$("k")) return;
  $("k").value = place;
  $("k").setAttribute("aria-valuetext", level().k);
  $("k-shown").textContent = `K = ${level().k}`;
  $("level").textContent = level().note;
  $("k-back").disabled = place === reportedLevel();
  return drawTree();
}

function chooseLevel(place) {
  $("colour").value = "clusters";
  showLevel(place);
  search();
}

function mark(row) {
  const [name, ...rest] = facts(row);
  $("found").textContent = rest.length ? `${name}: ${rest.join(", ")}.` : name;
  state.marked = row < data.x.length ? [row] : [];
  changed();
}

function search() {
  const wanted = $("search").value.trim().toLowerCase();
  const rows = wanted ? data.names.flatMap((name, row) => name.toLowerCase().includes(wanted) ? [row] : []) : [];
  const isExact = row => data.names[row].toLowerCase() === wanted;
  rows.sort((a, b) => isExact(b) - isExact(a));
  $("matches").replaceChildren(...(rows.length > 1 ? rows.slice(0, 6) : []).map(row =>
    Object.assign(document.createElement("button"), {textContent: data.names[row], onclick: () => mark(row)})));
  if (rows.length === 1 || rows.some(isExact)) return mark(rows[0]);
  const drawn = rows.filter(row => row < data.x.length);
  state.marked = drawn.slice(0, 200);
  const among = data.complete ? "" : " among those on the map";
  const ringed = state.marked.length < rows.length ? `; ${state.marked.length} are ringed` : "";
  const found = rows.length ? `${count(rows.length)} samples match${among}${ringed}.` : `No sample matches${among}.`;
  $("found").textContent = wanted ? found : "";
  changed();
}

function offerColourings() {
  const groups = new Map();
  const offer = (label, name, value) => {
    if (!groups.has(label)) groups.set(label, Object.assign(document.createElement("optgroup"), {label}));
    groups.get(label).append(new Option(name, value));
  };
  if (data.verdict === "none") offer("The fit", "nothing", "plain");
  if (data.verdict !== "none" || data.reported > 1) offer("The fit", "cluster", "clusters");
  data.colourings.forEach((source, place) => offer(source.group, source.name, place));
  $("colour").append(...groups.values());
  $("colour").value = data.reported > 1 ? "clusters" : {none: "plain", continuum: "0"}[data.verdict] ?? "clusters";
}

function soon(action) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(action, 120);
  };
}

async function start() {
  const library = document.createElement("script");
  library.textContent = await unpack($("library").textContent).text();
  document.head.append(library);
  data = await unpack($("samples").textContent).json();
  offerColourings();
  $("explorer").hidden = false;
  await showLevel(reportedLevel());
  await drawMap();
  $("colour").onchange = search;
  $("search").oninput = soon(search);
  $("whole").onclick = () => {
    state.zoom += 1;
    drawMap();
  };
  $("map").on("plotly_click", event => mark(event.points[0].customdata));
  if ($("k")) {
    $("k").max = data.levels.length - 1;
    $("k").value = state.level;
    $("k").oninput = () => chooseLevel(Number($("k").value));
    $("k-back").onclick = () => chooseLevel(reportedLevel());
    $("tree").on("plotly_click", event => chooseLevel(event.points[0].y));
  }
  let width = innerWidth;
  addEventListener("resize", soon(() => {
    if (innerWidth === width || !$("map").clientWidth) return;
    width = innerWidth;
    showLevel(state.level);
    drawMap();
  }));
  $("waiting").hidden = true;
}

start();
