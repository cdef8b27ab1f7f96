// The charts. Their legends are HTML, which wraps on a narrow screen without squeezing the plot.
"use strict";
const CHART_OPTIONS = { responsive: true, displayModeBar: false, doubleClick: "reset", showTips: false };

function swatch({ fillpattern, fillcolor, line, marker, stackgroup }) {
  const icon = make("i");
  const hatch = fillpattern?.fgcolor;
  if (hatch) {
    const stripes = (degrees) => `repeating-linear-gradient(${degrees}deg, ${hatch} 0 1.2px, transparent 1.2px 4px)`;
    const angles = fillpattern.shape === "x" ? [45, 135] : [135];
    icon.style.cssText = `height: 11px; background: ${angles.map(stripes)}`;
  } else if (stackgroup || !line) {
    icon.style.cssText = `height: 11px; background: ${fillcolor ?? marker.color}`;
  } else if (fillcolor) {
    icon.style.cssText = `height: 11px; background: ${fillcolor}; border: 1px solid ${line.color}`;
  } else {
    const style = { dot: "dotted", solid: "solid" }[line.dash ?? "solid"] ?? "dashed";
    icon.style.borderTop = `2px ${style} ${line.color}`;
  }
  return icon;
}

function legend(element, traces) {
  const entries = traces.filter((trace) => trace.showlegend !== false).map((trace) => {
    const belongs = (other) => other === trace || (trace.legendgroup && other.legendgroup === trace.legendgroup);
    const group = [...traces.keys()].filter((i) => belongs(traces[i]));
    const name = trace.name.replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code)); // undoes text() of chart.py
    const button = make("button", { type: "button" }, swatch(trace), name);
    button.setAttribute("aria-pressed", true);
    button.onclick = () => {
      const visible = button.getAttribute("aria-pressed") === "false";
      button.setAttribute("aria-pressed", visible);
      Plotly.restyle(element, { visible }, group);
    };
    return button;
  });
  return make("div", { className: "legend" }, ...entries);
}

function saveButton(element, filename, showlegend) {
  const picture = () => ({ data: element.data, layout: { ...element.layout, showlegend } });
  const onclick = () => Plotly.downloadImage(picture(), { format: "svg", filename, width: 720, height: 400 });
  return make("button", { type: "button", className: "save", title: "Save this chart as a picture", onclick }, "Save SVG");
}

// One after another, so that the page stays responsive meanwhile.
async function drawCharts() {
  const dragmode = matchMedia("(pointer: coarse)").matches ? false : "zoom"; // a finger must scroll the page
  for (const element of document.querySelectorAll("[data-chart]")) {
    const { data, layout, name } = report.charts[element.dataset.chart];
    const caption = element.previousElementSibling;
    caption.prepend(saveButton(element, name, layout.showlegend));
    if (layout.showlegend) caption.append(legend(element, data));
    await Plotly.newPlot(element, data, { ...layout, dragmode, showlegend: false }, CHART_OPTIONS);
    await new Promise((next) => setTimeout(next));
  }
  document.body.dataset.ready = "true";
}

// A page is laid out for paper only after the last script has run, so the charts are given their size beforehand.
const PRINTED = { width: 680, height: 220 };
const ON_SCREEN = { width: null, height: null, autosize: true };

function resizeCharts(size) {
  for (const element of document.querySelectorAll(".js-plotly-plot")) Plotly.relayout(element, size);
}

addEventListener("beforeprint", () => resizeCharts(PRINTED));
addEventListener("afterprint", () => resizeCharts(ON_SCREEN));

drawCharts();
