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

// One moment is marked in every plot. A mark is an element over the plot, so moving it redraws nothing.
const marks = new Map();
function mark(plot, x, y) {
  marks.set(plot, [x, y]);
  placeMark(plot);
}
function placeMark(plot) {
  if (!marks.has(plot) || !plot._fullLayout) return;
  const [x, y] = marks.get(plot), { xaxis, yaxis, _size: box } = plot._fullLayout;
  const isLine = y === undefined;
  const className = `mark ${isLine ? "line" : "dot"}`;
  const element = plot.querySelector(".mark") ?? plot.appendChild(Object.assign(document.createElement("i"), { className }));
  const [left, top] = [xaxis.l2p(x), isLine ? 0 : yaxis.l2p(y)];
  element.hidden = !(left >= 0 && left <= box.w && top >= 0 && top <= box.h);
  Object.assign(element.style, { left: `${box.l + left}px`, top: `${box.t + top}px`, height: isLine ? `${box.h}px` : "" });
}
function setMoment(time) {
  for (const plot of plots) if (figures[plot.id].layout.meta?.timed) mark(plot, time);
  dispatchEvent(new CustomEvent("moment", { detail: time }));
}
function chooseByClick(plot, event) {
  const { xaxis, _size: box } = plot._fullLayout;
  if (event.target.classList.contains("nsewdrag")) {
    setMoment(xaxis.p2l(event.clientX - plot.getBoundingClientRect().left - box.l));
  }
}
document.addEventListener("click", (event) => {
  const link = event.target.closest?.("a[data-moment]");
  if (!link) return;
  event.preventDefault();
  const time = Number(link.dataset.moment);
  setMoment(time);
  if (timeRange && timed.length && !(time >= timeRange[0] && time <= timeRange[1])) {
    const half = (timeRange[1] - timeRange[0]) / 2;
    Plotly.relayout(timed[0], { "xaxis.range": [time - half, time + half] });
  }
  link.closest("section").querySelector(".figure")?.scrollIntoView({ block: "nearest" });
});

const drawing = new Map();
function draw(plot) {
  if (!drawing.has(plot)) drawing.set(plot, drawOnce(plot));
  return drawing.get(plot);
}
async function drawOnce(plot) {
  const { data, layout } = figures[plot.id];
  const isTimed = layout.meta?.timed;
  await Plotly.newPlot(plot, data, { ...layout, template }, options);
  plot.on("plotly_afterplot", () => placeMark(plot));
  placeMark(plot);
  if (layout.meta?.map) {
    plot.on("plotly_click", ({ points: [{ customdata: time }] }) => time !== undefined && setMoment(time));
  }
  if (isTimed) {
    // Only now, since "Reset axes" goes back to the range that was drawn first.
    if (timeRange) await Plotly.relayout(plot, { "xaxis.range": [...timeRange] });
    plot.addEventListener("click", (event) => chooseByClick(plot, event));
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
