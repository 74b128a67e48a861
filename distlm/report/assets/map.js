// The landmarks on a canvas that can be zoomed and dragged.

const MARGIN = 28;
const MOST_ZOOM = 200;
const MOST_LABELS = 70;
const REACH = 14; // Pixels beyond a dot's rim within which a pointer finds it.

class DotMap {
  // `events` has hover(dot, x, y) and click(dot), where -1 is no dot.
  constructor(canvas, dots, events) {
    Object.assign(this, { canvas, dots, events, zoom: 1, pointers: new Map(), hovered: -1 });
    this.span = [dots.x, dots.y].map((values) => values.reduce((a, b) => Math.max(a, b), 0));
    this.centre = this.span.map((span) => span / 2);
    new ResizeObserver(() => this.redraw()).observe(canvas);
    canvas.addEventListener("wheel", (event) => this.wheel(event), { passive: false });
    canvas.addEventListener("pointerdown", (event) => this.press(event));
    canvas.addEventListener("pointermove", (event) => this.move(event));
    canvas.addEventListener("pointerup", (event) => this.release(event));
    canvas.addEventListener("pointercancel", (event) => this.pointers.delete(event.pointerId));
    canvas.addEventListener("pointerleave", () => this.hover(-1));
  }

  // `clusters` has each dot's. `look` has colour(cluster), label(cluster) and isLit(cluster).
  show(clusters, look) {
    if (clusters !== this.clusters) this.groups = this.grouped(clusters);
    Object.assign(this, { clusters, look });
    this.redraw();
  }

  // Each cluster's dots, the largest cluster first, and the dot nearest its middle for the label.
  grouped(clusters) {
    const { x, y, radius } = this.dots;
    const members = new Map();
    clusters.forEach((cluster, dot) => {
      if (!members.has(cluster)) members.set(cluster, []);
      members.get(cluster).push(dot);
    });
    const median = (dots, values) => dots.map((dot) => values[dot]).sort((a, b) => a - b)[dots.length >> 1];
    const groups = Array.from(members, ([cluster, dots]) => {
      const [midX, midY] = [median(dots, x), median(dots, y)];
      const away = (dot) => Math.hypot(x[dot] - midX, y[dot] - midY);
      const anchor = dots.reduce((a, b) => (away(b) < away(a) ? b : a));
      return { cluster, dots, anchor, area: dots.reduce((sum, dot) => sum + radius[dot] ** 2, 0) };
    });
    return groups.sort((a, b) => b.area - a.area);
  }

  // Fix the pixels for each step of the grid, and for a dot of radius 1.
  measure() {
    const [width, height] = (this.size = [this.canvas.clientWidth, this.canvas.clientHeight]);
    const fits = this.size.map((side, axis) => (side - 2 * MARGIN) / (this.span[axis] || 1));
    this.scale = Math.min(...fits) * this.zoom;
    const roomy = 0.17 * Math.sqrt((width * height) / this.dots.x.length);
    this.unit = Math.min(Math.min(roomy, 7) * this.zoom ** 0.6, 8);
  }

  place(dot) {
    return [
      this.size[0] / 2 + (this.dots.x[dot] - this.centre[0]) * this.scale,
      this.size[1] / 2 - (this.dots.y[dot] - this.centre[1]) * this.scale,
    ];
  }

  radius(dot) {
    return Math.max(1.2, this.unit * this.dots.radius[dot]);
  }

  isVisible([x, y], margin) {
    return x > -margin && y > -margin && x < this.size[0] + margin && y < this.size[1] + margin;
  }

  redraw() {
    this.frame ||= requestAnimationFrame(() => {
      this.frame = 0;
      if (this.look) this.draw();
    });
  }

  draw() {
    this.measure();
    const { canvas, look } = this;
    [canvas.width, canvas.height] = this.size.map((side) => side * devicePixelRatio);
    // Until it is zoomed, a finger on the map scrolls the page.
    canvas.style.touchAction = this.zoom > 1 ? "none" : "pan-y";
    const pen = canvas.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    const lit = this.groups.filter((group) => look.isLit(group.cluster));
    const dim = this.groups.filter((group) => !look.isLit(group.cluster));
    for (const [groups, alpha] of [[dim, 0.16], [lit, 0.85]]) {
      pen.globalAlpha = alpha;
      for (const { cluster, dots } of groups) {
        pen.fillStyle = look.colour(cluster);
        for (const dot of dots) if (this.trace(pen, dot, 0)) pen.fill();
      }
    }
    pen.globalAlpha = 1;
    pen.lineWidth = 2;
    if (this.hovered >= 0 && this.trace(pen, this.hovered, 2)) pen.stroke();
    this.drawLabels(pen, lit, dim);
  }

  trace(pen, dot, rim) {
    const [place, radius] = [this.place(dot), this.radius(dot) + rim];
    if (!this.isVisible(place, radius)) return false;
    pen.beginPath();
    pen.arc(...place, radius, 0, 2 * Math.PI);
    return true;
  }

  // A label that would cover an earlier one waits until zooming has made room.
  drawLabels(pen, lit, dim) {
    Object.assign(pen, { textAlign: "center", textBaseline: "middle", lineJoin: "round" });
    Object.assign(pen, { font: "600 12px system-ui, sans-serif", strokeStyle: "#fffe", lineWidth: 3.5 });
    const boxes = [];
    const covers = (x, y, half) =>
      boxes.some((box) => Math.abs(box.x - x) < box.half + half + 10 && Math.abs(box.y - y) < 22);
    for (const [groups, ink] of [[lit, "#1d2530"], [dim, "#939ba6"]]) {
      pen.fillStyle = ink;
      for (const { cluster, anchor, area } of groups) {
        let [x, y] = this.place(anchor);
        // A small cluster would vanish under its label.
        const extent = this.unit * Math.sqrt(area);
        if (extent < 12) y -= extent + 8;
        if (boxes.length >= MOST_LABELS) return;
        if (cluster < 0 || !this.isVisible([x, y], 0) || covers(x, y, 0)) continue;
        const label = this.look.label(cluster);
        const half = pen.measureText(label).width / 2;
        x = Math.max(half + 4, Math.min(x, this.size[0] - half - 4));
        if (covers(x, y, half)) continue;
        boxes.push({ x, y, half });
        pen.strokeText(label, x, y);
        pen.fillText(label, x, y);
      }
    }
  }

  dotAt(x, y) {
    let [found, least] = [-1, REACH];
    for (let dot = 0; dot < this.dots.x.length; dot++) {
      const place = this.place(dot);
      const gap = Math.hypot(place[0] - x, place[1] - y) - this.radius(dot);
      if (gap < least) [found, least] = [dot, gap];
    }
    return found;
  }

  // The point at the pixel (x, y) stays where it is.
  zoomBy(factor, x = this.size[0] / 2, y = this.size[1] / 2) {
    const before = this.scale;
    this.zoom = Math.max(1, Math.min(this.zoom * factor, MOST_ZOOM));
    this.measure();
    const growth = this.scale / before - 1;
    this.pan((this.size[0] / 2 - x) * growth, (this.size[1] / 2 - y) * growth);
  }

  pan(right, down) {
    const moved = [this.centre[0] - right / this.scale, this.centre[1] + down / this.scale];
    const kept = (value, axis) => Math.max(0, Math.min(value, this.span[axis]));
    this.centre = this.zoom > 1 ? moved.map(kept) : this.span.map((span) => span / 2);
    this.hover(-1);
    this.redraw();
  }

  reveal(cluster) {
    const anchor = this.groups.find((group) => group.cluster === cluster)?.anchor;
    if (anchor === undefined || !this.size || this.isVisible(this.place(anchor), -MARGIN)) return;
    const [x, y] = this.place(anchor);
    this.pan(this.size[0] / 2 - x, this.size[1] / 2 - y);
  }

  hover(dot, x, y) {
    if (dot !== this.hovered) this.redraw();
    this.hovered = dot;
    this.canvas.style.cursor = dot >= 0 ? "pointer" : this.zoom > 1 ? "grab" : "default";
    this.events.hover(dot, x, y);
  }

  wheel(event) {
    // With nothing left to zoom out of, the wheel scrolls the page.
    if (this.zoom === 1 && event.deltaY >= 0) return;
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode ? 30 : event.ctrlKey ? 4 : 1);
    this.zoomBy(Math.exp(-pixels / 400), event.offsetX, event.offsetY);
  }

  press(event) {
    if (event.button) return;
    this.canvas.setPointerCapture(event.pointerId);
    this.pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    this.travel = this.pointers.size > 1 ? Infinity : 0;
  }

  move({ pointerId, offsetX: x, offsetY: y }) {
    const last = this.pointers.get(pointerId);
    if (!last) return this.size && this.hover(this.dotAt(x, y), x, y);
    const other = [...this.pointers.values()].find((place) => place !== last);
    this.pointers.set(pointerId, [x, y]);
    this.travel += Math.hypot(x - last[0], y - last[1]);
    if (!other) return this.pan(x - last[0], y - last[1]);
    const apart = (place) => Math.hypot(place[0] - other[0], place[1] - other[1]) || 1;
    this.zoomBy(apart([x, y]) / apart(last), ...other);
  }

  release({ pointerId, offsetX: x, offsetY: y }) {
    if (this.pointers.delete(pointerId) && this.travel < 6) this.events.click(this.dotAt(x, y));
  }
}
