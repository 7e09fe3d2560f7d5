function drawTree() {
  const levels = data.levels.slice(0, Math.max(12, state.level + 4, reportedLevel() + 4));  // more as K is raised
  const nodes = levels.flatMap((entry, row) => entry.classes.map(node => ({...node, row, k: entry.k})));
  const step = Math.max(14, Math.min(40, 500 / levels.length));
  const widest = Math.max(...levels.map(entry => entry.classes.length));
  const room = Math.min(step, 2 * ($("tree").clientWidth - 50) / widest);
  const lines = [[0.1, 0.5, 0.7], [0.5, 2, 2]].map(([least, most, width]) => {
    const chosen = data.lines.filter(line => line[1] < levels.length && line[3] >= least && line[3] < most);
    return {
      type: "scatter", mode: "lines", hoverinfo: "skip", line: {color: "#9aa4af", width: width * step / 40},
      x: chosen.flatMap(line => [line[2], line[0], null]), y: chosen.flatMap(line => [line[1] - 1, line[1], null]),
    };
  });
  const describe = node => [
    `K = ${node.k}, cluster ${plain(node.name)}`, `${count(node.size)} samples`,
    node.stability === null || node.k === 1 ? "" : `stability ${node.stability.toFixed(2)}`,
  ].filter(Boolean).join("<br>");
  const circles = {
    type: "scatter", mode: "markers", x: nodes.map(node => node.x), y: nodes.map(node => node.row),
    hoverinfo: "text", hovertext: nodes.map(describe),
    marker: {
      size: nodes.map(node => room * (0.3 + 0.5 * Math.sqrt(node.size / nodes[0].size))), opacity: 1,
      color: nodes.map(node => node.hollow ? "#fff" : node.colour),
      line: {color: nodes.map(node => node.colour), width: step < 25 ? 1 : 2},
    },
  };
  const tick = entry => entry.k === data.reported ? `<b>▸ ${entry.k}</b>` : String(entry.k);
  return draw($("tree"), [...lines, circles], {
    height: step * levels.length + 8, margin: {l: 52, r: 4, t: 4, b: 4}, showlegend: false, dragmode: false,
    xaxis: {visible: false, fixedrange: true, range: [-widest / 2 - 0.2, widest / 2 + 0.2]},
    yaxis: {
      title: {text: "K", standoff: 2}, range: [levels.length - 0.5, -0.5], fixedrange: true, showgrid: false,
      zeroline: false, tickvals: levels.map((_, row) => row), ticktext: levels.map(tick),
      tickfont: {size: Math.min(13, step - 3)},
    },
    shapes: [{
      type: "rect", xref: "paper", x0: 0, x1: 1, y0: state.level - 0.5, y1: state.level + 0.5,
      fillcolor: "#e6ebf0", line: {width: 0}, layer: "below",
    }],
  });
}
