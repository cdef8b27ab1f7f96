// Draws one network. Edges are cut into short pieces, and all pieces of one colour and width go in one stroke.
const SHADES = 48;
const NO_VALUE = "#465066";
const BACKGROUND = "#121826";
const LABEL = "#c9d1dc";
const PIECE_PX = 9;
const MARGIN_PX = 38;
const MOST_LABELS = 40;
const MOST_ARROWS = 400;
const LABEL_DIRECTIONS = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]];
const POLYGONS = { // corners, and the turn of the first
  square: [4, 0.125], station: [4, 0.125], diamond: [4, 0], hexagon: [6, 0], pentagon: [5, 0.75],
  "triangle-up": [3, 0.75], "triangle-down": [3, 0.25],
};

// The colours of a scale, and after them the one for a missing value.
function shades(colours) {
  const stops = colours.map((hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));
  const mixed = Array.from({ length: SHADES }, (_, shade) => {
    const place = (shade / (SHADES - 1)) * (stops.length - 1);
    const i = Math.min(Math.floor(place), stops.length - 2);
    return `rgb(${stops[i].map((c, k) => Math.round(c + (place - i) * (stops[i + 1][k] - c)))})`;
  });
  return [...mixed, NO_VALUE];
}

function drawMarker(pen, marker, x, y, radius, colour) {
  const [corners, turn] = POLYGONS[marker] ?? [];
  pen.beginPath();
  if (!corners) pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (let i = 0; i < corners; i++) {
    const angle = 2 * Math.PI * (turn + i / corners);
    const reach = radius * (1 + 1 / corners);
    pen.lineTo(x + reach * Math.cos(angle), y + reach * Math.sin(angle));
  }
  pen.closePath();
  const station = marker === "station";
  Object.assign(pen, { fillStyle: colour, strokeStyle: station ? "#fff" : BACKGROUND, lineWidth: station ? 2.5 : 1.5 });
  pen.fill();
  pen.stroke();
}

function drawRing(pen, x, y) {
  pen.beginPath();
  pen.arc(x, y, 15, 0, 2 * Math.PI);
  Object.assign(pen, { strokeStyle: "#fff", lineWidth: 2.5 }).stroke();
}

// A scene as it lies on the screen at one zoom. Only the values change from frame to frame.
class Drawing {
  constructor(scene, width, height, camera) {
    Object.assign(this, { scene, width, height });
    const [across, up] = scene.extent;
    const margin = scene.nodes.length > 200 ? MARGIN_PX / 2 : MARGIN_PX;
    const fit = Math.min((width - 2 * margin) / (across || 1), (height - 2 * margin) / (up || 1));
    this.scale = fit * camera.zoom;
    this.toX = (x) => width / 2 + camera.x + (x - across / 2) * this.scale;
    this.toY = (y) => height / 2 + camera.y - (y - up / 2) * this.scale;
    this.x = scene.nodes.map((_, i) => this.toX(scene.points[2 * i]));
    this.y = scene.nodes.map((_, i) => this.toY(scene.points[2 * i + 1]));
    this.room = Math.sqrt((width * height) / scene.nodes.length) * camera.zoom; // pixels from node to node
    this.pieces = [];
    this.arrows = [];
    scene.edges.forEach((_, edge) => this.cut(edge));
    this.placeMarkers();
  }

  visible(x0, y0, x1 = x0, y1 = y0) {
    const inWidth = Math.max(x0, x1) > -9 && Math.min(x0, x1) < this.width + 9;
    const inHeight = Math.max(y0, y1) > -9 && Math.min(y0, y1) < this.height + 9;
    return inWidth && inHeight;
  }

  // The points of an edge on the screen, from its first end to its last.
  corners(edge) {
    const route = this.scene.routes[edge];
    if (!route) return this.scene.ends.slice(2 * edge, 2 * edge + 2).map((node) => [this.x[node], this.y[node]]);
    const corners = [];
    for (let i = 0; i < route.length; i += 2) corners.push([this.toX(route[i]), this.toY(route[i + 1])]);
    return corners;
  }

  // Cuts the visible parts of an edge into pieces, and puts an arrow on its longest straight part.
  cut(edge) {
    const corners = this.corners(edge);
    const lengths = corners.slice(1).map(([x, y], i) => Math.hypot(x - corners[i][0], y - corners[i][1]));
    const total = lengths.reduce((a, b) => a + b, 0);
    const thickest = Math.min(4 + this.room / 11, 13);
    const width = Math.max(1, Math.round(thickest * (0.12 + 0.88 * this.scene.widths[edge])));
    let done = 0;
    lengths.forEach((length, i) => {
      const [x, y] = corners[i];
      const dx = corners[i + 1][0] - x, dy = corners[i + 1][1] - y;
      const count = this.visible(x, y, x + dx, y + dy) ? Math.min(Math.ceil(length / PIECE_PX), SHADES) : 0;
      for (let k = 0; k < count; k++) {
        const from = k / count, to = (k + 1) / count;
        const along = (done + (length * (from + to)) / 2) / total;
        const ends = { x0: x + from * dx, y0: y + from * dy, x1: x + to * dx, y1: y + to * dy };
        this.pieces.push({ ...ends, edge, along, width });
      }
      if (count && length > 36 && length === Math.max(...lengths)) {
        this.arrows.push({ x: x + dx / 2, y: y + dy / 2, dx: dx / length, dy: dy / length, edge, width });
      }
      done += length;
    });
  }

  // Stations and consumers sit on their node. Other units stand round their bus, away from its lines.
  placeMarkers() {
    this.unitRadius = Math.max(4, Math.min(this.room / 7, 11));
    const groups = this.scene.units.filter((group) => group.marker);
    const markers = groups.flatMap((group) =>
      group.at.map((node, member) => ({ group, member, node, x: this.x[node], y: this.y[node] })));
    if (this.scene.noun === "Bus") this.spreadRoundBuses(markers);
    this.markers = markers.filter(({ x, y }) => this.visible(x, y));
  }

  // Moves each marker into the widest gap between the lines and the earlier markers at its bus.
  spreadRoundBuses(markers) {
    const { ends } = this.scene;
    const takenAngles = new Map(markers.map(({ node }) => [node, []]));
    ends.forEach((node, i) => {
      const other = ends[i ^ 1]; // the two ends of an edge are neighbours in the list
      takenAngles.get(node)?.push(Math.atan2(this.y[other] - this.y[node], this.x[other] - this.x[node]));
    });
    const reach = 2.2 * this.unitRadius;
    for (const marker of markers) {
      const angles = takenAngles.get(marker.node).sort((a, b) => a - b);
      if (!angles.length) angles.push(Math.PI / 2);
      const gaps = angles.map((angle, i) => (angles[i + 1] ?? angles[0] + 2 * Math.PI) - angle);
      const widest = gaps.indexOf(Math.max(...gaps));
      const angle = angles[widest] + gaps[widest] / 2;
      angles.push(angle > Math.PI ? angle - 2 * Math.PI : angle);
      marker.x += reach * Math.cos(angle);
      marker.y += reach * Math.sin(angle);
    }
  }

  draw(pen, view, series, time) {
    const { ends, edgeFields } = this.scene;
    const values = series[view.field].row(time);
    const flows = series[edgeFields[0]].row(time);
    view.shades ??= shades(view.colours);
    const colours = view.shades;
    const shade = (value) => {
      if (Number.isNaN(value)) return SHADES;
      const share = (value - view.low) / (view.high - view.low);
      return Math.round((SHADES - 1) * Math.max(0, Math.min(1, share)));
    };
    const onPiece = ({ edge, along }) => {
      if (!view.onNodes) return Math.abs(values[edge]);
      return values[ends[2 * edge]] * (1 - along) + values[ends[2 * edge + 1]] * along;
    };
    pen.clearRect(0, 0, this.width, this.height);
    pen.lineCap = pen.lineJoin = "round";
    this.drawEdges(pen, colours, (piece) => shade(onPiece(piece)));
    if (this.arrows.length <= MOST_ARROWS) this.drawArrows(pen, flows);
    const atNode = (node) => (view.onNodes ? colours[shade(values[node])] : LABEL);
    if (this.scene.noun === "Bus") this.drawGrid(pen, series, time, atNode);
    else this.drawHeat(pen, series, time, atNode);
    this.drawLabels(pen);
    pen.fillStyle = "#8793a6";
    if (this.scene.metres) this.drawScale(pen);
    else if (!this.scene.real) pen.fillText("Schematic", 0, this.height - 8);
  }

  drawEdges(pen, colours, shadeOf) {
    const strokes = new Map();
    for (const piece of this.pieces) {
      const key = piece.width * 64 + shadeOf(piece); // the shade takes the lowest six bits
      if (!strokes.has(key)) strokes.set(key, []);
      strokes.get(key).push(piece);
    }
    for (const key of [...strokes.keys()].sort((a, b) => a - b)) {
      const width = key >> 6;
      Object.assign(pen, { lineWidth: width, strokeStyle: colours[key & 63], lineCap: width > 2 ? "round" : "butt" });
      pen.beginPath();
      for (const { x0, y0, x1, y1 } of strokes.get(key)) {
        pen.moveTo(x0, y0);
        pen.lineTo(x1, y1);
      }
      pen.stroke();
    }
  }

  drawArrows(pen, flows) {
    pen.beginPath();
    for (const { x, y, dx, dy, edge, width } of this.arrows) {
      if (!(Math.abs(flows[edge]) > 1e-6)) continue;
      const size = Math.sign(flows[edge]) * (2.6 + 0.2 * width);
      const u = dx * size, v = dy * size;
      pen.moveTo(x - u - v, y - v + u);
      pen.lineTo(x + 1.2 * u, y + 1.2 * v);
      pen.lineTo(x - u + v, y - v - u);
      pen.closePath();
    }
    Object.assign(pen, { lineWidth: 2, strokeStyle: "rgba(18,24,38,.7)", fillStyle: "#e7ebf2" }).stroke();
    pen.fill();
  }

  // A function that gives a marker's size from 0 to 1, such that its area follows its unit's output.
  sized(series, time, groups) {
    const largest = Math.max(1e-9, ...groups.map((group) => series[group.fields[0]].largest));
    const rows = new Map(groups.map((group) => [group, series[group.fields[0]].row(time)]));
    return ({ group, member }) => Math.sqrt(Math.abs(rows.get(group)[member] || 0) / largest);
  }

  drawHeat(pen, series, time, colourAt) {
    const size = this.sized(series, time, this.scene.units.filter((group) => group.marker === "consumer"));
    const largest = Math.min(this.room / 6.5, 14);
    if (largest >= 2) {
      for (const marker of this.markers.filter(({ group }) => group.marker === "consumer")) {
        drawMarker(pen, "circle", marker.x, marker.y, 2 + largest * size(marker), colourAt(marker.node));
      }
    }
    for (const { x, y, node } of this.markers.filter(({ group }) => group.marker === "station")) {
      drawMarker(pen, "station", x, y, Math.max(8, 0.9 * largest), colourAt(node));
    }
    for (const { x, y, group } of this.markers.filter(({ group }) => !["station", "consumer"].includes(group.marker))) {
      drawMarker(pen, group.marker, x, y, Math.max(6, 0.6 * largest), group.colour);
    }
  }

  drawGrid(pen, series, time, colourAt) {
    const size = this.sized(series, time, this.scene.units.filter((group) => group.marker));
    pen.beginPath();
    for (const { x, y, node } of this.markers) {
      pen.moveTo(x, y);
      pen.lineTo(this.x[node], this.y[node]);
    }
    Object.assign(pen, { lineWidth: 1, strokeStyle: "#6f7b90" }).stroke();
    const radius = Math.min(this.room / 22, 5);
    if (radius >= 1) this.x.forEach((x, i) => drawMarker(pen, "circle", x, this.y[i], 1 + radius, colourAt(i)));
    for (const marker of this.markers) {
      const reach = this.unitRadius * (0.35 + 0.75 * size(marker));
      drawMarker(pen, marker.group.marker, marker.x, marker.y, reach, marker.group.colour);
    }
  }

  drawLabels(pen) {
    pen.font = `12px ${getComputedStyle(document.body).fontFamily}`;
    this.labels ??= this.placeLabels(pen);
    Object.assign(pen, { fillStyle: LABEL, strokeStyle: BACKGROUND, lineWidth: 3, textBaseline: "middle" });
    for (const { words, x, y } of this.labels) {
      pen.strokeText(words, x, y);
      pen.fillText(words, x, y);
    }
  }

  // Each name takes the place round its node that covers least. One that would cover another name is left out.
  placeLabels(pen) {
    const seen = this.x.map((_, i) => i).filter((i) => this.visible(this.x[i], this.y[i]));
    const stations = this.markers.filter(({ group }) => group.marker === "station").map(({ node }) => node);
    const nodes = new Set([...stations.slice(0, MOST_LABELS), ...(seen.length <= MOST_LABELS ? seen : [])]);
    const gap = 7 + Math.min(this.room / 9, 12);
    const labels = [];
    for (const node of nodes) {
      const name = this.scene.keys[node];
      const words = name.length > 22 ? `${name.slice(0, 11)}…${name.slice(-10)}` : name;
      const width = pen.measureText(words).width;
      const options = LABEL_DIRECTIONS.map(([u, v]) => {
        const x = this.x[node] + u * (gap + width / 2) - width / 2;
        const y = this.y[node] + v * (gap + 4);
        return { words, x, y, width, cost: this.labelCost(x, y, width, labels) };
      });
      const best = options.reduce((a, b) => (b.cost < a.cost ? b : a));
      if (best.cost < Infinity) labels.push(best);
    }
    return labels;
  }

  // How much a label there would hide. It is infinite off the canvas, and on one of the other labels.
  labelCost(x, y, width, labels) {
    const isOutside = x < 0 || x + width > this.width || y < 6 || y > this.height - 6;
    const overlaps = (other) => other.x < x + width + 3 && x < other.x + other.width + 3 && Math.abs(other.y - y) < 13;
    if (isOutside || labels.some(overlaps)) return Infinity;
    const covers = (px, py, pad) => px > x - pad && px < x + width + pad && Math.abs(py - y) < 6 + pad;
    const pieces = this.pieces.filter((piece) => covers(piece.x0, piece.y0, 4));
    const markers = this.markers.filter((marker) => covers(marker.x, marker.y, this.unitRadius));
    return pieces.length + 5 * markers.length;
  }

  drawScale(pen) {
    const perPixel = this.scene.metres / this.scale;
    const power = 10 ** Math.floor(Math.log10(90 * perPixel));
    const metres = power * [5, 2, 1].find((n) => n * power <= 90 * perPixel);
    const words = metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`;
    const y = this.height - 9;
    pen.fillRect(0, y, metres / perPixel, 2);
    pen.fillText(words, metres / perPixel + 6, y + 1);
  }

  // What lies under the pointer: a node with something on it, or else the nearest node or edge.
  find(x, y, reach) {
    const nearest = (items, distance) => items.reduce((best, item, i) => {
      const away = distance(item, i);
      return away < best.away ? { item, i, away } : best;
    }, { away: Infinity });
    const marker = nearest(this.markers, (m) => Math.hypot(m.x - x, m.y - y));
    const node = nearest(this.x, (px, i) => Math.hypot(px - x, this.y[i] - y));
    const piece = nearest(this.pieces, ({ x0, y0, x1, y1 }) => {
      const dx = x1 - x0, dy = y1 - y0;
      const along = Math.max(0, Math.min(1, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy)));
      return Math.hypot(x0 + along * dx - x, y0 + along * dy - y);
    });
    const grip = Math.min(reach, Math.max(this.room / 6, 3));
    if (marker.away < grip && marker.away <= node.away + 3) return { node: marker.item.node };
    if (node.away < grip / 1.5 || (node.away < reach && node.away <= piece.away + 1)) return { node: node.i };
    return piece.away < reach ? { edge: piece.item.edge } : null;
  }
}
