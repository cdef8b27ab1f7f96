// Draws one network. Edges are cut into short pieces, and all pieces of one colour and width go in one stroke.
const SHADES = 48, NO_VALUE = "#465066", BACKGROUND = "#121826", LABEL = "#c9d1dc";
const PIECE_PX = 9, MARGIN_PX = 38, MOST_LABELS = 40, MOST_ARROWS = 400;
const POLYGONS = { // corners, and the turn of the first
  square: [4, 0.125], station: [4, 0.125], diamond: [4, 0], hexagon: [6, 0], pentagon: [5, 0.75],
  "triangle-up": [3, 0.75], "triangle-down": [3, 0.25],
};

function shades(colours) {
  const stops = colours.map((hex) => [1, 3, 5].map((i) => parseInt(hex.slice(i, i + 2), 16)));
  const mixed = Array.from({ length: SHADES }, (_, shade) => {
    const place = (shade / (SHADES - 1)) * (stops.length - 1), i = Math.min(Math.floor(place), stops.length - 2);
    return `rgb(${stops[i].map((c, k) => Math.round(c + (place - i) * (stops[i + 1][k] - c)))})`;
  });
  return [...mixed, NO_VALUE];
}

function drawMarker(pen, marker, x, y, radius, colour) {
  const [corners, turn] = POLYGONS[marker] ?? [];
  pen.beginPath();
  if (!corners) pen.arc(x, y, radius, 0, 2 * Math.PI);
  for (let i = 0; i < corners; i++) {
    const angle = 2 * Math.PI * (turn + i / corners), reach = radius * (1 + 1 / corners);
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
    const [across, up] = scene.extent, margin = scene.nodes.length > 200 ? MARGIN_PX / 2 : MARGIN_PX;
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
    this.place();
  }

  visible(x0, y0, x1 = x0, y1 = y0) {
    return Math.max(x0, x1) > -9 && Math.min(x0, x1) < this.width + 9 && Math.max(y0, y1) > -9 && Math.min(y0, y1) < this.height + 9;
  }

  cut(edge) {
    const { ends, routes, widths } = this.scene, route = routes[edge], corners = [];
    if (!route) for (const node of ends.slice(2 * edge, 2 * edge + 2)) corners.push([this.x[node], this.y[node]]);
    else for (let i = 0; i < route.length; i += 2) corners.push([this.toX(route[i]), this.toY(route[i + 1])]);
    const lengths = corners.slice(1).map(([x, y], i) => Math.hypot(x - corners[i][0], y - corners[i][1]));
    const total = lengths.reduce((a, b) => a + b, 0), thickest = Math.min(4 + this.room / 11, 13);
    const width = Math.max(1, Math.round(thickest * (0.12 + 0.88 * widths[edge])));
    let done = 0;
    lengths.forEach((length, i) => {
      const [x, y] = corners[i], dx = corners[i + 1][0] - x, dy = corners[i + 1][1] - y;
      const count = this.visible(x, y, x + dx, y + dy) ? Math.min(Math.ceil(length / PIECE_PX), SHADES) : 0;
      for (let k = 0; k < count; k++) {
        const a = k / count, b = (k + 1) / count, along = (done + (length * (a + b)) / 2) / total;
        this.pieces.push({ x0: x + a * dx, y0: y + a * dy, x1: x + b * dx, y1: y + b * dy, edge, along, width });
      }
      if (count && length > 36 && length === Math.max(...lengths)) {
        this.arrows.push({ x: x + dx / 2, y: y + dy / 2, dx: dx / length, dy: dy / length, edge, width });
      }
      done += length;
    });
  }

  // Stations and consumers sit on their node. Other units stand round their bus, away from its lines.
  place() {
    const taken = new Map(), { ends, units } = this.scene;
    const placed = new Set(units.filter((group) => group.marker).flatMap((group) => group.at));
    const turn = (a, b) => placed.has(a) && taken.set(a, [...(taken.get(a) ?? []), Math.atan2(this.y[b] - this.y[a], this.x[b] - this.x[a])]);
    if (this.scene.noun === "Bus") ends.forEach((node, i) => turn(node, ends[i ^ 1]));
    this.unitRadius = Math.max(4, Math.min(this.room / 7, 11));
    this.markers = units.flatMap((group) => !group.marker ? [] : group.at.map((node, member) => {
      const marker = { group, member, node, x: this.x[node], y: this.y[node] };
      if (this.scene.noun !== "Bus") return marker;
      const angles = (taken.get(node) ?? [Math.PI / 2]).sort((a, b) => a - b);
      const gaps = angles.map((angle, i) => (angles[i + 1] ?? angles[0] + 2 * Math.PI) - angle);
      const widest = gaps.indexOf(Math.max(...gaps)), angle = angles[widest] + gaps[widest] / 2;
      taken.set(node, [...angles, angle > Math.PI ? angle - 2 * Math.PI : angle]);
      const reach = 2.2 * this.unitRadius;
      return { ...marker, x: marker.x + reach * Math.cos(angle), y: marker.y + reach * Math.sin(angle) };
    })).filter(({ x, y }) => this.visible(x, y));
  }

  draw(pen, view, series, time) {
    const values = series[view.field].row(time), colours = (view.shades ??= shades(view.colours));
    const shade = (value) => Number.isNaN(value) ? SHADES
      : Math.round((SHADES - 1) * Math.max(0, Math.min(1, (value - view.low) / (view.high - view.low))));
    const flows = series[this.scene.edgeFields[0]].row(time), { ends } = this.scene;
    const onPiece = !view.onNodes ? (piece) => Math.abs(values[piece.edge])
      : ({ edge, along }) => values[ends[2 * edge]] * (1 - along) + values[ends[2 * edge + 1]] * along;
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
      const key = piece.width * 64 + shadeOf(piece);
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
      const size = Math.sign(flows[edge]) * (2.6 + 0.2 * width), u = dx * size, v = dy * size;
      pen.moveTo(x - u - v, y - v + u);
      pen.lineTo(x + 1.2 * u, y + 1.2 * v);
      pen.lineTo(x - u + v, y - v - u);
      pen.closePath();
    }
    Object.assign(pen, { lineWidth: 2, strokeStyle: "rgba(18,24,38,.7)", fillStyle: "#e7ebf2" }).stroke();
    pen.fill();
  }

  // A marker's area follows its unit's output.
  sized(series, time, groups) {
    const largest = Math.max(1e-9, ...groups.map((group) => series[group.fields[0]].largest));
    const rows = new Map(groups.map((group) => [group, series[group.fields[0]].row(time)]));
    return ({ group, member }) => Math.sqrt(Math.abs(rows.get(group)[member] || 0) / largest);
  }

  drawHeat(pen, series, time, colourAt) {
    const size = this.sized(series, time, this.scene.units.filter((group) => group.marker === "consumer"));
    const largest = Math.min(this.room / 6.5, 14);
    for (const marker of largest < 2 ? [] : this.markers.filter(({ group }) => group.marker === "consumer")) {
      drawMarker(pen, "circle", marker.x, marker.y, 2 + largest * size(marker), colourAt(marker.node));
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
    const nodes = new Set([...stations.slice(0, MOST_LABELS), ...(seen.length <= MOST_LABELS ? seen : [])]), labels = [];
    const gap = 7 + Math.min(this.room / 9, 12);
    for (const node of nodes) {
      const name = this.scene.keys[node], words = name.length > 22 ? `${name.slice(0, 11)}…${name.slice(-10)}` : name;
      const width = pen.measureText(words).width;
      const options = [[0, -1], [0, 1], [1, 0], [-1, 0], [0.8, -0.8], [-0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]].map(([u, v]) => {
        const x = this.x[node] + u * (gap + width / 2) - width / 2, y = this.y[node] + v * (gap + 4);
        const covers = (px, py, pad) => px > x - pad && px < x + width + pad && Math.abs(py - y) < 6 + pad;
        const clash = x < 0 || x + width > this.width || y < 6 || y > this.height - 6
          || labels.some((other) => other.x < x + width + 3 && x < other.x + other.width + 3 && Math.abs(other.y - y) < 13);
        const hidden = this.pieces.filter((piece) => covers(piece.x0, piece.y0, 4)).length
          + 5 * this.markers.filter((marker) => covers(marker.x, marker.y, this.unitRadius)).length;
        return { words, x, y, width, cost: clash ? Infinity : hidden };
      });
      const best = options.reduce((a, b) => (b.cost < a.cost ? b : a));
      if (best.cost < Infinity) labels.push(best);
    }
    return labels;
  }

  drawScale(pen) {
    const perPixel = this.scene.metres / this.scale, power = 10 ** Math.floor(Math.log10(90 * perPixel));
    const metres = power * [5, 2, 1].find((n) => n * power <= 90 * perPixel), y = this.height - 9;
    pen.fillRect(0, y, metres / perPixel, 2);
    pen.fillText(metres >= 1000 ? `${metres / 1000} km` : `${+metres.toPrecision(1)} m`, metres / perPixel + 6, y + 1);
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
      const dx = x1 - x0, dy = y1 - y0, t = Math.max(0, Math.min(1, ((x - x0) * dx + (y - y0) * dy) / (dx * dx + dy * dy)));
      return Math.hypot(x0 + t * dx - x, y0 + t * dy - y);
    });
    const grip = Math.min(reach, Math.max(this.room / 6, 3));
    if (marker.away < grip && marker.away <= node.away + 3) return { node: marker.item.node };
    if (node.away < grip / 1.5 || (node.away < reach && node.away <= piece.away + 1)) return { node: node.i };
    return piece.away < reach ? { edge: piece.item.edge } : null;
  }
}
