// Draws the charts one after another, so that the page answers meanwhile.
(async () => {
  "use strict";
  const touch = matchMedia("(pointer: coarse)").matches; // there, dragging must scroll the page
  for (const element of document.querySelectorAll("[data-chart]")) {
    const { data, layout, name } = report.charts[element.dataset.chart];
    await Plotly.newPlot(element, data, touch ? { ...layout, dragmode: false } : layout, {
      responsive: true,
      displaylogo: false,
      displayModeBar: touch ? false : "hover",
      doubleClick: "reset",
      showTips: false,
      modeBarButtons: [["toImage"]],
      toImageButtonOptions: { format: "svg", filename: name },
    });
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.ready = "true";
})();
