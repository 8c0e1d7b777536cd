// Plotly charts in the page's style.

// On A4, in CSS pixels: the width of a whole and of a half page, and a chart's height.
const PAPER = { wide: 685, half: 325, height: 260 };
const UNUSED_BUTTONS = ["select2d", "lasso2d", "sendDataToCloud", "sendChartToCloud"];

const isNarrow = () => matchMedia("(max-width: 600px)").matches;
const screenFontSize = () => (isNarrow() ? 10 : 12);

// Plotly reads some HTML in labels, and users' text must stay text.
const plain = (text) => String(text).replace(/&/g, "&amp;").replace(/</g, "&lt;").replace(/>/g, "&gt;");

function axis(title) {
  return {
    title: { text: plain(title), standoff: 8 },
    gridcolor: "#e6e9ee",
    zeroline: false,
    automargin: true,
    exponentformat: "none",
    separatethousands: true,
  };
}

function chart(id, traces, x, y, layout = {}) {
  if (!byId(id)) return;
  const usual = {
    font: { size: screenFontSize() },
    margin: { l: isNarrow() ? 40 : 75, r: 10, t: 10, b: 40 },
    xaxis: axis(x),
    yaxis: axis(y),
    showlegend: true,
    legend: { orientation: "h", y: 1.02, yanchor: "bottom", traceorder: "normal" },
    // A finger that drags over a chart must scroll the page.
    dragmode: navigator.maxTouchPoints ? false : "zoom",
  };
  const config = { responsive: true, displaylogo: false, modeBarButtonsToRemove: UNUSED_BUTTONS };
  // On a phone, the buttons would cover the legend.
  if (isNarrow()) config.displayModeBar = false;
  Plotly.react(id, traces, { ...usual, ...layout }, config);
}

function sizeCharts(onPaper) {
  for (const plot of document.querySelectorAll(".js-plotly-plot")) {
    const width = PAPER[plot.closest(".wide, .widened") ? "wide" : "half"];
    const forPaper = { width, height: PAPER.height, "font.size": 9 };
    const forScreen = { width: null, height: null, autosize: true, "font.size": screenFontSize() };
    Plotly.relayout(plot, onPaper ? forPaper : forScreen);
  }
}
paperListeners.push(sizeCharts);
