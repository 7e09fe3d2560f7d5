const $ = id => document.getElementById(id);
const each = (selector, action) => document.querySelectorAll(selector).forEach(action);
const bytes = text => Uint8Array.from(atob(text), letter => letter.charCodeAt(0));
const unpack = text => new Response(new Blob([bytes(text)]).stream().pipeThrough(new DecompressionStream("gzip")));

function save(content, type, name) {
  const link = document.createElement("a");
  link.href = URL.createObjectURL(new Blob([content], {type}));
  link.download = name;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), 60000);
}

each("[data-csv]", button => button.onclick = async () =>
  save(await unpack(button.dataset.csv).arrayBuffer(), "text/csv", button.dataset.name));
each("[data-svg]", button => button.onclick = () =>
  save(bytes(button.closest("figure").querySelector("img").src.split(",")[1]), "image/svg+xml", button.dataset.svg));
each("[data-plot]", button => button.onclick = async () => {
  const address = await Plotly.toImage($(button.dataset.plot), {format: "svg", width: null, height: null});
  save(decodeURIComponent(address.slice(address.indexOf(",") + 1)), "image/svg+xml", button.dataset.name);
});
each("[data-copy]", button => button.onclick = () => {
  getSelection().selectAllChildren($(button.dataset.copy));
  button.textContent = document.execCommand("copy") ? "Copied" : "Selected: now copy it";
  setTimeout(() => button.textContent = "Copy", 2000);
});

let folded = [];
addEventListener("beforeprint", () => {
  folded = [...document.querySelectorAll("details:not([open])")];
  folded.forEach(details => details.open = true);
});
addEventListener("afterprint", () => folded.forEach(details => details.open = false));
