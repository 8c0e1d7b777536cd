// Plotly reads some HTML in labels, and users' text must stay text.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");
// On A4, in CSS pixels: the width of a whole and of a half page, and a chart's height.
const PAPER = { wide: 685, half: 325, height: 260 };

function chart(id, traces, x, y, layout = {}) {
  if (!byId(id)) return;
  const axis = (text) => ({ title: { text: plain(text), standoff: 8 }, gridcolor: "#e6e9ee", zeroline: false, automargin: true, exponentformat: "none", separatethousands: true });
  Plotly.react(id, traces, {
    margin: { l: 75, r: 10, t: 10, b: 40 }, xaxis: axis(x), yaxis: axis(y), showlegend: true,
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" }, ...layout,
  }, { responsive: true, displaylogo: false, modeBarButtonsToRemove: ["select2d", "lasso2d", "sendDataToCloud", "sendChartToCloud"] });
}

// Charts have a size in pixels, which does not follow the paper by itself.
function sizeCharts(printing) {
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    const width = PAPER[plot.closest(".wide") ? "wide" : "half"];
    Plotly.relayout(plot, printing ? { width, height: PAPER.height, "font.size": 9 } : { width: null, height: null, autosize: true, "font.size": 12 });
  }
}
addEventListener("beforeprint", () => sizeCharts(true));
addEventListener("afterprint", () => sizeCharts(false));
