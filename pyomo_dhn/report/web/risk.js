// The page of the command `risk`.
const draws = { type: "histogram", x: data.values, marker: { color: PLANT } };
chart("spread", [draws], data.title, "draws", { showlegend: false, bargap: 0.05 });
