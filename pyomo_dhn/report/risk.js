chart("spread", [{ type: "histogram", x: data.values, marker: { color: PLANT } }], data.title, "draws", { showlegend: false, bargap: 0.05 });
document.body.dataset.ready = "true";
