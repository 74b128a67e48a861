// The table, the map and the card of one cluster, kept in step. Users' text goes in as text nodes.

const PAGE = 100;
const $ = (id) => document.getElementById(id);
const count = (number) => number.toLocaleString("en-US");
const counted = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;

function element(tag, properties, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children.filter(Boolean));
  return made;
}

class Explorer {
  constructor(data, palette) {
    Object.assign(this, { data, palette, order: null, chosen: -1, pointed: -1 });
    this.bars = data.domains && new Bars(data, palette);
    this.levels = data.levels.map((_, index) => new Level(data, index));
    const events = { hover: (...at) => this.showTip(...at), click: (dot) => this.chooseDot(dot) };
    this.map = new DotMap($("canvas"), data.dots, events);
    $("zoom-in").onclick = () => this.map.zoomBy(1.7);
    $("zoom-out").onclick = () => this.map.zoomBy(1 / 1.7);
    $("zoom-reset").onclick = () => this.map.zoomBy(0);
    $("search").oninput = () => this.search();
    $("more").onclick = () => this.addRows();
    $("list").onscroll = ({ target }) => {
      if (target.scrollTop + 2 * target.clientHeight > target.scrollHeight) this.addRows();
    };
    document.addEventListener("keydown", (event) => event.key === "Escape" && this.choose(-1));
    addEventListener("resize", () => ($("opening").style.minHeight = ""));
    this.heads = [...document.querySelectorAll("th[data-by]")];
    for (const head of this.heads) head.onclick = () => this.sortBy(head.dataset.by);
    this.buttons = [...$("levels").querySelectorAll("button")];
    this.buttons.forEach((button, index) => (button.onclick = () => this.switchTo(index)));
    this.switchTo(data.own);
  }

  colour(cluster) {
    return cluster < 0 ? this.palette.at(-1) : this.palette[cluster % (this.palette.length - 1)];
  }

  swatch(cluster) {
    const made = element("span", { className: "swatch" });
    made.style.background = this.colour(cluster);
    return made;
  }

  // The text as nodes, with what was searched for marked.
  marked(text) {
    const parts = this.pattern ? text.split(this.pattern) : [text];
    return parts.map((part, i) => (i % 2 ? element("mark", {}, part) : part));
  }

  switchTo(index, cluster = -1) {
    this.level = this.levels[index];
    // The openings come escaped. The buttons stay under the pointer if the new one is shorter.
    $("opening").style.minHeight = `${$("opening").offsetHeight}px`;
    $("opening").innerHTML = this.data.openings[index];
    this.buttons.forEach((button, i) => button.setAttribute("aria-pressed", i === index));
    this.chosen = -1;
    this.search();
    this.choose(cluster);
  }

  search() {
    const query = $("search").value;
    const patterns = patternsOf(query);
    this.found = patterns.length ? this.level.search(query) : null;
    this.pattern = this.found && new RegExp(`(${patterns.join("|")})`, "i");
    this.fillTable();
    this.choose(-1);
  }

  sortBy(by) {
    const current = this.order ?? (this.found ? {} : { by: "size", sign: -1 });
    const usual = by === "size" || by === "confident" ? -1 : 1;
    this.order = { by, sign: current.by === by ? -current.sign : usual };
    this.fillTable();
  }

  fillTable() {
    const { level, found } = this;
    const { by, sign } = this.order ?? { by: found ? "match" : "size", sign: -1 };
    const key = {
      cluster: (row) => level.number(row),
      name: (row) => level.name(row).toLowerCase(),
      match: (row) => found.get(row).score,
    }[by] ?? ((row) => level[by][row]);
    const keyed = (found ? [...found.keys()] : level.rows).map((row) => [key(row), row]);
    keyed.sort(([a], [b]) => sign * ((a > b) - (a < b)));
    this.rows = keyed.map(([, row]) => row);
    for (const head of this.heads) {
      head.ariaSort = head.dataset.by !== by ? null : sign > 0 ? "ascending" : "descending";
    }
    const isWhole = level.rows.length === level.k;
    const all = (isWhole ? "" : `the ${count(level.rows.length)} largest of `) + counted(level.k, "cluster");
    $("count").textContent = found ? `${count(found.size)} found in ${all}` : all;
    const notes = [
      found && !found.size && "No keyword or example has that. The page holds a sample of the records.",
      !isWhole && `For the smaller clusters, run: distlm describe OUT --level ${level.k}`,
    ];
    $("note").textContent = notes.filter(Boolean).join(" ");
    $("rows").replaceChildren();
    $("list").scrollTop = 0;
    this.addRows();
  }

  addRows() {
    const first = $("rows").children.length;
    $("rows").append(...this.rows.slice(first, first + PAGE).map((row) => this.tableRow(row)));
    $("more").hidden = first + PAGE >= this.rows.length;
  }

  tableRow(row) {
    const { level } = this;
    const [cluster, words, confident] = [level.number(row), level.words(row, 5), level.confident[row]];
    const record = this.found?.get(row).record ?? level.example(row);
    const isIdFound = this.pattern?.test(this.data.ids[record]) && this.data.texts[record];
    const text = (isIdFound ? `${this.data.ids[record]} ` : "") + level.text(record);
    const example = text.toLowerCase() === words ? this.data.ids[record] : text;
    const line = element(
      "tr",
      { tabIndex: 0, ariaCurrent: cluster === this.chosen ? "true" : null },
      element("td", {}, this.swatch(cluster), String(cluster)),
      element(
        "td",
        {},
        words && element("b", {}, ...this.marked(words)),
        element("div", { className: words ? "soft small" : "", title: example }, ...this.marked(example)),
      ),
      element("td", { className: "number" }, count(level.size[row])),
      element("td", { className: `number optional${confident < 50 ? " weak" : ""}` }, confident < 0 ? "" : `${confident}%`),
    );
    line.dataset.cluster = cluster;
    line.onclick = () => this.choose(cluster === this.chosen ? -1 : cluster);
    line.addEventListener("keydown", (event) => event.key === "Enter" && line.click());
    return line;
  }

  chooseDot(dot) {
    this.choose(dot < 0 ? -1 : this.level.dots[dot], dot < 0 ? -1 : this.data.dots.record[dot]);
  }

  // Open a cluster, or none for -1. `pointed` is the record that was clicked on the map.
  choose(cluster, pointed = -1) {
    this.chosen = cluster;
    $("detail").hidden = cluster < 0;
    $("detail").replaceChildren(...(cluster < 0 ? [] : this.card(cluster, pointed).filter(Boolean)));
    $("detail").scrollTop = 0;
    for (const line of $("rows").children) {
      line.ariaCurrent = Number(line.dataset.cluster) === cluster ? "true" : null;
      if (line.ariaCurrent) line.scrollIntoView({ block: "nearest" });
    }
    if (cluster >= 0) $("detail").scrollIntoView({ block: "nearest" });
    const { level, found } = this;
    this.map.show(level.dots, {
      colour: (own) => this.colour(own),
      isLit: (own) => (cluster >= 0 ? own === cluster : !found || found.has(level.rowOf(own))),
      label: (own) => {
        const row = level.rowOf(own);
        const [short, long] = [1, 2].map((most) => (row < 0 ? "" : level.words(row, most)));
        return (long.length > 24 ? short : long) || String(own);
      },
    });
    if (cluster >= 0) this.map.reveal(cluster);
  }

  card(cluster, pointed) {
    const { level } = this;
    const row = level.rowOf(cluster);
    const words = row < 0 ? "" : level.words(row);
    const seen = new Set();
    const whole = (record) => `${this.data.ids[record]}\n${this.data.texts[record]}`;
    const section = (title, items) =>
      items.length && element("div", {}, element("h4", {}, title), element("ul", {}, ...items));
    const members = (title, records) => {
      const fresh = records.filter((it) => it >= 0 && !seen.has(whole(it)) && seen.add(whole(it)));
      return section(title, fresh.map((record) => this.member(record)));
    };
    const head = [
      element("button", { id: "close", ariaLabel: "Close", onclick: () => this.choose(-1) }, "×"),
      element("h3", {}, this.swatch(cluster), `Cluster ${cluster}`, words && `: ${words}`),
      row >= 0 && element("p", { className: "soft small" }, this.facts(row)),
      members("On the map", [pointed]),
    ];
    const elsewhere = `For more, run: distlm describe OUT --level ${level.k} --cluster ${cluster}`;
    const more = (row < 0 || row >= level.inFull) && element("p", { className: "soft small" }, elsewhere);
    if (row < 0) return [...head, more];
    const [coarser, finer] = [this.levels[level.index - 1], this.levels[level.index + 1]];
    const parts = finer?.rows.filter((it) => finer.parent[it] === cluster) ?? [];
    const links = (to, clusters) => clusters.map((other) => this.link(to, other));
    const named = [pointed, level.representative[row], ...level.list("typical", row), ...level.list("borderline", row)];
    const drawn = new Map(named.filter((it) => it >= 0).map((it) => [whole(it), it]));
    return [
      ...head,
      this.bars && section("Domains", this.bars.draw([...drawn.values()])),
      members("Representative", [level.representative[row]]),
      members("Typical members", level.list("typical", row)),
      members("Borderline members", level.list("borderline", row)),
      section("Nearest clusters", links(level, level.list("nearest", row))),
      level.parent[row] >= 0 &&
        section(`Among ${counted(coarser.k, "cluster")}, it is part of`, links(coarser, [level.parent[row]])),
      parts.length > 1 &&
        section(
          `Among ${counted(finer.k, "cluster")}, it is in ${counted(parts.length, "part")}`,
          links(finer, parts.slice(0, 12).map((it) => finer.number(it))),
        ),
      more,
    ];
  }

  facts(row) {
    const [size, confident] = [this.level.size[row], this.level.confident[row]];
    const share = (100 * size) / this.data.n;
    const whole = `${counted(size, "record")}, ${share < 0.1 ? "under 0.1" : share.toFixed(1)}% of all.`;
    return confident < 0 ? whole : `${whole} ${confident}% of them are a clear fit.`;
  }

  member(record) {
    const id = this.data.texts[record] && element("span", { className: "soft small" }, this.data.ids[record]);
    return element("li", {}, ...this.marked(this.level.text(record)), " ", id);
  }

  link(level, cluster) {
    const row = level.rowOf(cluster);
    const name = row < 0 ? "" : `: ${level.name(row, 4)} (${count(level.size[row])})`;
    const onclick = () => (level === this.level ? this.choose(cluster) : this.switchTo(level.index, cluster));
    return element("li", {}, element("button", { onclick }, this.swatch(cluster), `${cluster}${name}`));
  }

  showTip(dot, x, y) {
    const [tip, { level }] = [$("tip"), this];
    tip.hidden = dot < 0;
    if (dot < 0) return;
    const cluster = level.dots[dot];
    const words = level.rowOf(cluster) < 0 ? "" : level.words(level.rowOf(cluster), 3);
    const where = cluster < 0 ? "In no cluster" : `Cluster ${cluster}${words && `: ${words}`}`;
    tip.replaceChildren(level.text(this.data.dots.record[dot]), element("div", { className: "soft small" }, where));
    const [width, height] = this.map.size;
    tip.style.left = `${Math.max(4, Math.min(x + 12, width - tip.offsetWidth - 4))}px`;
    tip.style.top = `${y + 16 + tip.offsetHeight < height ? y + 16 : y - 12 - tip.offsetHeight}px`;
  }
}

unpack($("data").textContent).then((data) => {
  window.explorer = new Explorer(data, $("data").dataset.palette.split(" "));
});
