// Draws each figure as it nears the window, so that a long report opens at once.
"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
const axis = {
  gridcolor: "#e9edf2", zerolinecolor: "#c3cbd6", linecolor: "#c3cbd6", automargin: true, ticklabelstandoff: 3,
  title: { font: { size: 12 }, standoff: 8 }, exponentformat: "power",
};
const template = {
  layout: {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#44505f" },
    paper_bgcolor: "#fff", plot_bgcolor: "#fff", xaxis: axis, yaxis: axis,
    margin: { l: 64, r: 16, t: 36, b: 44 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", itemsizing: "constant" },
    hoverlabel: { bgcolor: "#fff", font: { color: "#17212e" }, namelength: -1 },
  },
};
const options = {
  responsive: true, displaylogo: false, showSendToCloud: false,
  modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"],
};

// Plots against time zoom together.
const timed = [];
let timeRange = null;
function shareZoom(source) {
  const range = [...source.layout.xaxis.range];
  if (String(range) === String(timeRange)) return;
  timeRange = range;
  for (const plot of timed) if (plot !== source) Plotly.relayout(plot, { "xaxis.range": [...range] });
}

const drawing = new Map();
function draw(plot) {
  if (!drawing.has(plot)) drawing.set(plot, drawOnce(plot));
  return drawing.get(plot);
}
async function drawOnce(plot) {
  const { data, layout } = figures[plot.id];
  const isTimed = layout.meta?.timed;
  if (isTimed && timeRange) layout.xaxis.range = [...timeRange];
  await Plotly.newPlot(plot, data, { ...layout, template }, options);
  if (isTimed) {
    timed.push(plot);
    plot.on("plotly_relayout", () => shareZoom(plot));
  }
  plot.classList.add("drawn");
  plot.dispatchEvent(new Event("drawn"));
}

const plots = [...document.querySelectorAll(".figure")];
const nearby = new IntersectionObserver(
  (entries) => entries.forEach((entry) => entry.isIntersecting && draw(entry.target)),
  { rootMargin: "300px" },
);
plots.forEach((plot) => nearby.observe(plot));
function drawAll() {
  return Promise.all(plots.map(draw));
}
addEventListener("beforeprint", drawAll);
