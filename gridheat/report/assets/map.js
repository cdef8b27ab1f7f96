// The map's controls: the slider, a panel a network, zooming and hovering.
const MOST_TIP_ROWS = 8;
const DEEPEST_ZOOM = 400;
const ZOOM_BUTTONS = [["+", "Zoom in", 2], ["−", "Zoom out", 0.5], ["Fit", "Show all", 0]];

// A row of buttons, of which one is pressed.
function switches(titles, chosen, choose) {
  const press = (i) => {
    mark(i);
    choose(i);
  };
  const buttons = titles.map((title, i) => make("button", { type: "button", onclick: () => press(i) }, title));
  const mark = (i) => buttons.forEach((button, k) => button.setAttribute("aria-pressed", k === i));
  mark(chosen);
  return make("div", { className: "switch" }, ...buttons);
}

class Panel {
  constructor(player, { title, views }) {
    Object.assign(this, { player, title, views, camera: { zoom: 1, x: 0, y: 0 } });
    this.canvas = make("canvas", { role: "img", ariaLabel: `Map of the ${title.toLowerCase()} network` });
    this.tip = make("div", { className: "tip", hidden: true });
    this.totals = make("p", { className: "totals" });
    this.key = make("div", { className: "key" });
    const zoom = ZOOM_BUTTONS.map(([sign, ariaLabel, factor]) =>
      make("button", { type: "button", ariaLabel, title: ariaLabel, onclick: () => this.zoom(factor) }, sign));
    this.stage = make("div", { className: "stage" }, this.canvas, this.tip);
    const choice = switches(views.map((view) => view.title), 0, (i) => this.show(views[i]));
    const header = make("header", {}, make("h3", {}, title), choice);
    const foot = make("div", { className: "foot" }, this.key, make("div", { className: "switch zoom" }, ...zoom));
    this.element = make("div", { className: "panel" }, header, this.totals, this.stage, foot);
    this.show(views[0]);
    this.listen();
    new ResizeObserver(() => this.moved()).observe(this.stage);
  }

  show(view) {
    this.view = view;
    this.scene = report.map.scenes[view.scene];
    const { unit } = report.map.fields[view.field];
    const bar = make("i");
    bar.style.background = `linear-gradient(90deg, ${view.colours})`;
    const scale = make("span", {}, view.low.toLocaleString("en"), bar, `${view.high.toLocaleString("en")} ${unit}`);
    const markers = this.scene.units.filter((group) => group.marker).map(({ noun, marker, colour }) => {
      const icon = make("canvas", { width: 28, height: 28 });
      drawMarker(icon.getContext("2d"), marker, 14, 14, 10, marker === "station" ? BACKGROUND : colour);
      return make("span", {}, icon, noun);
    });
    this.key.replaceChildren(scale, ...markers);
    this.moved();
  }

  moved() {
    this.drawing = this.pointed = null;
    this.canvas.classList.toggle("zoomed", this.camera.zoom > 1);
    this.player.redraw();
  }

  // Brings a node or an edge to the middle, and shows its values until the pointer moves over the map.
  goTo({ node, edge }) {
    const { scene } = this;
    const { clientWidth: width, clientHeight: height } = this.stage;
    const zoom = Math.max(1, Math.sqrt(scene.nodes.length / MOST_LABELS));
    const centred = new Drawing(scene, width, height, { zoom, x: 0, y: 0 });
    const nodes = node === undefined ? scene.ends.slice(2 * edge, 2 * edge + 2) : [node];
    const middle = (places) => nodes.reduce((sum, i) => sum + places[i], 0) / nodes.length;
    const x = middle(centred.x), y = middle(centred.y);
    this.camera = zoom > 1 ? { zoom, x: width / 2 - x, y: height / 2 - y } : { zoom, x: 0, y: 0 };
    this.moved();
    this.pointed = { node, edge, x: x + this.camera.x, y: y + this.camera.y, sought: true };
  }

  // Zooms about a point, which is measured from the middle of the panel.
  zoom(factor, x = 0, y = 0) {
    const old = this.camera;
    const zoom = Math.max(1, Math.min(old.zoom * factor, DEEPEST_ZOOM));
    const by = zoom / old.zoom;
    this.camera = zoom === 1 ? { zoom, x: 0, y: 0 } : { zoom, x: x + (old.x - x) * by, y: y + (old.y - y) * by };
    this.moved();
  }

  listen() {
    const { canvas } = this;
    const zoomAt = (event, factor) =>
      this.zoom(factor, event.offsetX - canvas.clientWidth / 2, event.offsetY - canvas.clientHeight / 2);
    let held = null;
    canvas.onpointerdown = (event) => {
      held = event;
      this.point(event);
    };
    canvas.onpointermove = (event) => {
      if (!held || !event.buttons || this.camera.zoom === 1) return this.point(event);
      this.camera.x += event.clientX - held.clientX;
      this.camera.y += event.clientY - held.clientY;
      held = event;
      this.moved();
    };
    canvas.onpointerup = canvas.onpointercancel = () => (held = null);
    canvas.onpointerleave = (event) => {
      if (event.pointerType === "mouse" && !this.pointed?.sought) this.point(null);
    };
    canvas.ondblclick = (event) => zoomAt(event, 2);
    canvas.addEventListener("wheel", (event) => {
      if (!event.ctrlKey && !event.metaKey) return; // a plain wheel scrolls the page
      event.preventDefault();
      zoomAt(event, Math.exp(-Math.max(-40, Math.min(event.deltaY, 40)) / 100));
    }, { passive: false });
  }

  point(event) {
    const target = event && this.drawing?.find(event.offsetX, event.offsetY, event.pointerType === "mouse" ? 12 : 22);
    if (this.pointed?.sought) this.player.redraw();
    this.pointed = target && { ...target, x: event.offsetX, y: event.offsetY };
    this.showTip();
  }

  draw() {
    const { clientWidth: width, clientHeight: height } = this.stage;
    const pen = this.canvas.getContext("2d");
    const { series, totals, time } = this.player;
    const frame = Math.floor(time);
    const sums = Object.entries(totals[this.title]).map(([word, total]) => `${word} ${amount(total.at(frame, 0), "MW")}`);
    this.totals.textContent = sums.join(" · ");
    if (!width) return;
    if (!this.drawing) {
      Object.assign(this.canvas, { width: width * devicePixelRatio, height: height * devicePixelRatio });
      pen.scale(devicePixelRatio, devicePixelRatio);
      this.drawing = new Drawing(this.scene, width, height, this.camera);
    }
    this.drawing.draw(pen, this.view, series, time);
    if (this.pointed?.sought) drawRing(pen, this.pointed.x, this.pointed.y);
    this.showTip();
  }

  showTip() {
    const { tip, pointed, stage } = this;
    tip.hidden = !pointed;
    if (!pointed) return;
    const rows = pointed.node === undefined ? [this.aboutEdge(pointed.edge)] : this.aboutNode(pointed.node);
    if (rows.length > MOST_TIP_ROWS) {
      rows.splice(MOST_TIP_ROWS, Infinity, ["", [`and ${rows.length - MOST_TIP_ROWS} more`]]);
    }
    tip.replaceChildren(...rows.map(([name, facts]) => make("div", {}, make("b", {}, name), facts.join(", "))));
    const below = pointed.y + 16 + tip.offsetHeight <= stage.clientHeight;
    tip.style.left = `${Math.max(0, Math.min(pointed.x + 14, stage.clientWidth - tip.offsetWidth))}px`;
    tip.style.top = `${below ? pointed.y + 16 : Math.max(-60, pointed.y - 12 - tip.offsetHeight)}px`;
  }

  facts(fields, member, change = (value) => value) {
    return fields.flatMap((number) => {
      const value = this.player.series[number].at(Math.floor(this.player.time), member);
      const { label, unit } = report.map.fields[number];
      return Number.isNaN(value) ? [] : [`${label} ${amount(change(value), unit)}`];
    });
  }

  aboutNode(node) {
    const { noun, nodes, nodeFields, units } = this.scene;
    const rows = [[`${noun} ${nodes[node]}`, this.facts(nodeFields, node)]];
    for (const group of units) {
      group.at.forEach((at, member) => {
        if (at === node) rows.push([`${group.noun} ${group.names[member]}`, this.facts(group.fields, member)]);
      });
    }
    return rows;
  }

  aboutEdge(edge) {
    const { edges, edgeFields, ends, nodes, nodeFields } = this.scene;
    const [a, b] = ends.slice(2 * edge, 2 * edge + 2);
    const backward = this.player.series[edgeFields[0]].at(Math.floor(this.player.time), edge) < 0;
    const [from, to] = (backward ? [b, a] : [a, b]).map((node) => {
      const facts = this.facts(nodeFields, node);
      return facts.length ? `${nodes[node]} (${facts})` : nodes[node];
    });
    return [edges[edge], [...this.facts(edgeFields, edge, Math.abs), `from ${from} to ${to}`]];
  }
}

function mapValues(object, change) {
  return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, change(value)]));
}

class Player {
  constructor(root, map) {
    Object.assign(this, { map, time: map.first, playing: false });
    this.cases = map.cases.map(({ values, totals }) => ({
      series: values.map((packed) => new Series(packed)),
      totals: mapValues(totals, (byWord) => mapValues(byWord, (packed) => new Series(packed))),
    }));
    this.choose(map.cases.length - 1);
    const onclick = () => this.play(!this.playing);
    this.button = make("button", { type: "button", className: "play", ariaLabel: "Play", onclick });
    this.slider = make("input", { type: "range", min: 0, max: map.frames - 1, value: map.first, ariaLabel: "Time" });
    this.slider.oninput = () => {
      this.time = this.slider.valueAsNumber;
      this.play(false);
    };
    this.clock = make("output");
    const controls = map.frames > 1 ? [this.button, this.clock, this.slider] : [];
    const titles = map.cases.map(({ title }) => title);
    if (titles.length > 1) controls.push(switches(titles, titles.length - 1, (i) => this.choose(i)));
    this.panels = map.panels.map((panel) => new Panel(this, panel));
    const [first, second] = this.panels.map(({ scene }) => scene.nodes.length);
    if (first > 4 * second || second > 4 * first) this.panels[first > second ? 0 : 1].element.classList.add("wide");
    root.append(make("div", { className: "player" }, ...controls, searchBox(this.panels)));
    root.append(make("div", { className: "panels" }, ...this.panels.map(({ element }) => element)));
    this.draw();
  }

  choose(number) {
    Object.assign(this, this.cases[number]);
    this.redraw();
  }

  play(on) {
    Object.assign(this, { playing: on, time: Math.floor(this.time), tick: null });
    this.button.classList.toggle("playing", on);
    this.button.ariaLabel = on ? "Pause" : "Play";
    this.redraw();
  }

  // However many changes come in, the map is drawn once for each frame of the screen.
  redraw() {
    this.request ??= requestAnimationFrame((now) => {
      this.request = null;
      if (this.playing) {
        const perSecond = Math.max(1.2, Math.min(this.map.frames / 20, 12));
        const elapsedMs = Math.min(now - (this.tick ?? now), 200);
        this.time = (this.time + (perSecond * elapsedMs) / 1000) % this.map.frames;
        this.tick = now;
        this.redraw();
      }
      this.draw();
    });
  }

  draw() {
    const { start, shifts, stepMs, stride, dated } = this.map;
    const frame = Math.floor(this.time);
    const [, shift, name] = shifts.findLast(([first]) => first <= frame * stride) ?? [0, 0, ""];
    const from = new Date(start + frame * stride * stepMs + shift);
    const clock = (date) => date.toISOString().slice(11, stepMs % 60000 ? 19 : 16); // with seconds, if steps have any
    const span = `${clock(from)}–${clock(new Date(+from + stepMs))} ${name}`.trim(); // both on the clock of its start
    this.clock.replaceChildren(span, ...(dated ? [make("small", {}, from.toUTCString().slice(0, 16))] : []));
    this.slider.value = frame;
    this.slider.ariaValueText = span;
    for (const panel of this.panels) panel.draw();
  }
}

const player = report.map && new Player(document.getElementById("networks"), report.map);
