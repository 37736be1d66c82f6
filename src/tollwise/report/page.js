// Draw each figure once it can be seen: one in a folded part has no width until that is opened.
function draw(holder) {
  if (holder.dataset.drawn || holder.closest("details:not([open])")) return;
  holder.dataset.drawn = "yes";
  const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
  const phone = window.innerWidth < 600;
  if (phone) {
    if (layout.scene) layout.height = 400;
    layout.font.size = 11;
    layout.dragmode = false; // so that a finger scrolls the page
    if (layout.scene) layout.scene.camera.eye = { x: -1.7, y: -2.4, z: 1.3 };
  }
  const isMap = layout.yaxis?.scaleanchor;
  if (isMap) {
    const [wide, high] = [layout.xaxis, layout.yaxis].map(({ range }) => range[1] - range[0]);
    layout.height = Math.min(phone ? 460 : layout.height, 70 + (holder.clientWidth * high) / wide);
  }
  holder.style.height = `${layout.height}px`;
  if (isMap && holder.clientWidth < 500) {
    layout.font.size = 11;
    for (const { line } of layout.shapes) line.width *= 0.65;
    for (const { marker } of data) if (marker) marker.size = marker.size.map((size) => 0.7 * size);
  }
  Plotly.newPlot(holder, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: phone || layout.height < 400 ? false : "hover",
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
    doubleClick: "reset+autosize",
  }).then(() => {
    holder.on("plotly_afterplot", () => makeScalable(holder));
    makeScalable(holder);
  });
}

// Printing does not wait for a chart to be drawn again, so the style sheet scales it instead.
function makeScalable(holder) {
  for (const svg of holder.querySelectorAll(".main-svg")) {
    const [width, height] = ["width", "height"].map((name) => svg.getAttribute(name));
    svg.setAttribute("viewBox", `0 0 ${width} ${height}`);
    holder.style.setProperty("--shape", `${width} / ${height}`);
    holder.style.setProperty("--width", `${width}px`);
  }
  const grid = holder.closest(".grid");
  grid?.style.setProperty("--columns", Math.round(grid.clientWidth / holder.clientWidth));
}

const drawAll = () => document.querySelectorAll(".plot").forEach(draw);
document.addEventListener("toggle", drawAll, true);
// On paper nothing can be unfolded, so warnings and the appendix are opened first.
window.addEventListener("beforeprint", () => {
  for (const part of document.querySelectorAll(".appendix details, details:has(.warning)")) {
    part.open = true;
  }
});
drawAll();
