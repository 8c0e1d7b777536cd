// Plane geometry in the map's metres. A point is [x, y], and a line's points are x, y, x, y, ... in one list.

function pairs(points) {
  const found = [];
  for (let k = 0; k < points.length; k += 2) found.push([points[k], points[k + 1]]);
  return found;
}

const reversed = (points) => pairs(points).reverse().flat();
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const segmentLength = (points, k) => Math.hypot(points[k + 2] - points[k], points[k + 3] - points[k + 1]);

function lineLength(points) {
  let length = 0;
  for (let k = 0; k + 3 < points.length; k += 2) length += segmentLength(points, k);
  return length;
}

// The point so many metres along a line, and the line's heading there, anticlockwise from east.
function along(points, metres) {
  let k = 0;
  while (k + 5 < points.length && metres > segmentLength(points, k)) {
    metres -= segmentLength(points, k);
    k += 2;
  }
  const heading = Math.atan2(points[k + 3] - points[k + 1], points[k + 2] - points[k]);
  const at = [points[k] + metres * Math.cos(heading), points[k + 1] + metres * Math.sin(heading)];
  return { at, heading };
}

const middle = (points) => along(points, lineLength(points) / 2).at;

function distanceToLine([x, y], points) {
  let leastSquare = Infinity;
  for (let k = 0; k + 3 < points.length; k += 2) {
    const dx = points[k + 2] - points[k];
    const dy = points[k + 3] - points[k + 1];
    const foot = ((x - points[k]) * dx + (y - points[k + 1]) * dy) / (dx * dx + dy * dy || 1);
    const share = Math.min(Math.max(foot, 0), 1);
    const square = (points[k] + share * dx - x) ** 2 + (points[k + 1] + share * dy - y) ** 2;
    leastSquare = Math.min(leastSquare, square);
  }
  return Math.sqrt(leastSquare);
}

// By the number of the closed ring's edges that a ray to the east crosses.
function encloses(ring, [x, y]) {
  let inside = false;
  for (let k = 0; k + 3 < ring.length; k += 2) {
    if (ring[k + 1] > y === ring[k + 3] > y) continue;
    const share = (y - ring[k + 1]) / (ring[k + 3] - ring[k + 1]);
    if (x < ring[k] + share * (ring[k + 2] - ring[k])) inside = !inside;
  }
  return inside;
}

// The lower left and upper right corners around some lines. A point counts as a line.
function corners(lines) {
  const low = [Infinity, Infinity];
  const high = [-Infinity, -Infinity];
  for (const points of lines) {
    for (let k = 0; k < points.length; k++) {
      low[k % 2] = Math.min(low[k % 2], points[k]);
      high[k % 2] = Math.max(high[k % 2], points[k]);
    }
  }
  return [low, high];
}

// Joins lines end to start, wherever one leads on from another.
function chained(lines) {
  const startOf = (points) => `${points[0]} ${points[1]}`;
  const endOf = (points) => `${points.at(-2)} ${points.at(-1)}`;
  const startingAt = grouped(lines, startOf);
  const ends = new Set(lines.map(endOf));
  const sources = lines.filter((points) => !ends.has(startOf(points)));
  const used = new Set();
  const chains = [];
  for (const first of [...sources, ...lines]) {
    if (used.has(first)) continue;
    const chain = first.slice(0, 2);
    for (let next = first; next; next = startingAt.get(endOf(next))?.find((points) => !used.has(points))) {
      used.add(next);
      chain.push(...next.slice(2));
    }
    chains.push(chain);
  }
  return chains;
}
