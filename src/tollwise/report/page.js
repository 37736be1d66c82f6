for (const holder of document.querySelectorAll(".plot")) {
  const { data, layout } = JSON.parse(holder.nextElementSibling.textContent);
  const narrow = holder.clientWidth < 500;
  if (narrow) {
    layout.height = Math.min(layout.height, 400);
    layout.font.size = 11;
    layout.dragmode = false; // so that a finger scrolls the page
    if (layout.scene) layout.scene.camera.eye = { x: -1.7, y: -2.4, z: 1.3 };
    for (const { line } of layout.shapes ?? []) if (line.width) line.width *= 0.6;
    for (const { marker } of data) {
      if (marker?.angle) marker.size = marker.size.map((size) => 0.65 * size);
    }
    holder.style.height = `${layout.height}px`;
  }
  Plotly.newPlot(holder, data, layout, {
    responsive: true,
    displaylogo: false,
    displayModeBar: narrow || layout.height < 400 ? false : "hover",
    modeBarButtons: [["zoomIn2d", "zoomOut2d", "autoScale2d", "toImage"]],
    doubleClick: "reset+autosize",
  });
}
