let data;
const state = {level: 0, marked: [], zoom: 0};
const plain = (text, most = 60) => {
  const letters = [...String(text).replace(/[\x00-\x1f]/g, " ")];
  const short = letters.length > most ? letters.slice(0, most - 1).join("") + "…" : letters.join("");
  return short.replace(/[&<>%$]/g, letter => `&#${letter.charCodeAt(0)};`);
};
const count = number => number.toLocaleString("en");
const level = () => data.levels[state.level];
const colouring = () => data.colourings[$("colour").value];
const className = (source, row) => source.classes.find(entry => entry.code === source.codes[row])?.name;

function facts(row) {
  const isDrawn = row < data.x.length;
  const isReported = !isDrawn || level().k === data.reported;
  const lines = [data.names[row]];
  if (data.clusters[row] === "") return [...lines, "in no cluster"];
  if (!isReported) lines.push(`cluster ${className(level(), row)} at K = ${level().k}`);
  if (data.reported > 1) lines.push(`cluster ${data.clusters[row]}` + (isReported ? "" : ` at K = ${data.reported}`));
  if (data.sureName && data.sure[row] !== null) lines.push(`${data.sureName} ${data.sure[row].toFixed(2)}`);
  const source = colouring();
  if (!isDrawn) lines.push("not among those drawn");
  else if (source && source.name !== data.sureName)
    lines.push(`${source.name}: ${(source.values ? source.values[row] : className(source, row)) ?? "missing"}`);
  return lines;
}

const dotSize = () => Math.max(4, Math.min(9, 170 / Math.sqrt(data.x.length)));
const dots = (rows, name, marker) => ({
  type: "scatter", mode: "markers", name: plain(name), customdata: rows,
  x: rows.map(row => data.x[row]), y: rows.map(row => data.y[row]),
  hoverinfo: "text", hovertext: rows.map(row => facts(row).map(line => plain(line)).join("<br>")),
  marker: {size: dotSize(), ...marker},
});

function mapTraces(isNarrow) {
  const rows = data.x.map((_, row) => row);
  if ($("colour").value === "plain") return [{...dots(rows, "", {color: data.plain}), showlegend: false}];
  const source = colouring() ?? level();
  const isMissing = row => source.values ? source.values[row] === null : source.codes[row] < 0;
  const traces = rows.some(isMissing) ? [dots(rows.filter(isMissing), "missing", {color: data.missing})] : [];
  if (source.values) {
    const known = rows.filter(row => !isMissing(row));
    const place = isNarrow ? {orientation: "h", y: -0.08, yanchor: "top"} : {len: 0.7, y: 0.4};
    const title = {text: plain(source.name, 36), side: isNarrow ? "bottom" : "right"};
    const colorbar = {...place, title, thickness: 12, outlinewidth: 0};
    const marker = {color: known.map(row => source.values[row]), colorscale: "Viridis", colorbar};
    return [...traces, {...dots(known, source.name, marker), showlegend: false}];
  }
  return traces.concat(source.classes.map(entry =>
    dots(rows.filter(row => source.codes[row] === entry.code), entry.short, {color: entry.colour})));
}

async function draw(plot, traces, layout) {
  const shared = {
    width: plot.clientWidth, font: {family: "system-ui, sans-serif", size: 13, color: "#1c2430"}, hovermode: "closest",
    hoverlabel: {bgcolor: "#fff", bordercolor: "#55606d", font: {color: "#1c2430"}, align: "left"},
  };
  await Plotly.react(plot, traces, {...shared, ...layout}, {displayModeBar: false, showTips: false});
  plot.style.setProperty("--shape", `${shared.width} / ${layout.height}`);  // so that it can shrink to fit paper
  each(`#${plot.id} .main-svg`, svg => svg.setAttribute("viewBox", `0 0 ${shared.width} ${layout.height}`));
}

function drawMap() {
  const width = $("map").clientWidth;
  const isNarrow = width < 520;
  const traces = mapTraces(isNarrow);
  const rings = {size: dotSize() + 10, symbol: "circle-open", color: "#000", line: {width: 2}};
  if (state.marked.length) traces.push({...dots(state.marked, "found", rings), showlegend: false});
  const named = $("colour").value === "clusters" ? level().classes.filter(entry => entry.middle) : [];
  const axis = text => ({
    title: {text, standoff: 4}, showticklabels: false, showgrid: false, zeroline: false,
    showline: true, mirror: true, linecolor: "#b8c0c9",
  });
  const title = {text: plain(colouring()?.name ?? "cluster", 24), side: "top"};
  const legend = isNarrow ? {orientation: "h", y: -0.08, yanchor: "top"} : {};
  const isGradient = colouring()?.values;
  return draw($("map"), traces, {
    height: isNarrow ? width + 70 : 520, margin: {l: 26, r: 4, t: 4, b: 30}, uirevision: `zoom ${state.zoom}`,
    xaxis: axis(data.axes[0]), yaxis: {...axis(data.axes[1]), scaleanchor: "x"},
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    showlegend: !(isGradient && isNarrow),
    legend: {...legend, title: isGradient ? {} : title, itemsizing: "constant", uirevision: title.text + level().k},
    annotations: named.map(entry => ({
      x: entry.middle[0], y: entry.middle[1], text: `<b>${plain(entry.short)}</b>`, showarrow: false,
      bgcolor: "rgba(255,255,255,0.7)", borderpad: 0,
    })),
  });
}
