// The clusters of one level, as report/payload.py packs them. A row is a place in its arrays.

async function unpack(text) {
  const binary = atob(text);
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < binary.length; i++) bytes[i] = binary.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).json();
}

// Patterns for the words of a query. "cards" finds "card", and "card" finds "cards".
function patternsOf(query) {
  const words = query.split(/[\s,]+/).filter(Boolean).slice(0, 12);
  const stems = words.map((word) => word.replace(/(?<=\p{L}{2}[^s])s$/iu, ""));
  const literal = (stem) => stem.replace(/[\\^$.*+?()[\]{}|/]/g, "\\$&");
  // "pin" must not find "topping", nor "7" find "172".
  return stems.map((stem) => {
    if (/^\d+$/.test(stem)) return `(?<!\\d)${stem}(?!\\d)`;
    return (/^[a-z]/i.test(stem) ? "(?<![a-z])" : "") + literal(stem);
  });
}

class Level {
  constructor(data, index) {
    Object.assign(this, data.levels[index], { data, index });
    this.rows = Array.from(this.size.keys());
    this.rowOfCluster = this.cluster && new Map(this.cluster.map((cluster, row) => [cluster, row]));
  }

  number(row) {
    return this.cluster ? this.cluster[row] : row;
  }

  // -1 for no cluster, and for one that is too small to be in the page.
  rowOf(cluster) {
    if (this.cluster) return this.rowOfCluster.get(cluster) ?? -1;
    return cluster < this.rows.length ? cluster : -1;
  }

  words(row, most) {
    return this.keywords[row].split(",", most).join(", ");
  }

  // Its keywords, or else what its representative is called.
  name(row, most) {
    return this.words(row, most) || this.text(this.representative[row]);
  }

  text(record) {
    return this.data.texts[record] || this.data.ids[record] || "";
  }

  // Of its representative and typical members, the one that has most of its keywords.
  example(row) {
    const words = this.keywords[row].split(",", 5).filter(Boolean);
    const worth = (record) => {
      const text = this.text(record).toLowerCase().replaceAll("-", " ").slice(0, 80);
      return words.reduce((sum, word, rank) => sum + text.includes(word) / (2 + rank), 0);
    };
    const records = [this.representative[row], ...this.list("typical", row)];
    return records.reduce((best, record) => (worth(record) > worth(best) ? record : best));
  }

  // The entries of "typical", "borderline" or "nearest".
  list(name, row) {
    const width = this[name].length / (this.inFull || 1);
    return this[name].slice(row * width, (row + 1) * width).filter((entry) => entry >= 0);
  }

  // The records of a row that the page knows: its examples, and its dots on the map.
  records(row) {
    if (!this.dotsOfRow) {
      this.dotsOfRow = new Map();
      this.dots.forEach((cluster, dot) => {
        const own = this.rowOf(cluster);
        if (!this.dotsOfRow.has(own)) this.dotsOfRow.set(own, []);
        this.dotsOfRow.get(own).push(this.data.dots.record[dot]);
      });
    }
    const named = [this.representative[row], ...this.list("typical", row)];
    const all = [...named, ...(this.dotsOfRow.get(row) ?? []), ...this.list("borderline", row)];
    return all.filter((record) => record >= 0);
  }

  // The rows that have every word, each with a score and the record that shows it best.
  search(query) {
    const tests = patternsOf(query).map((pattern) => new RegExp(pattern, "i"));
    const { ids, texts } = this.data;
    const all = (1 << tests.length) - 1;
    const has = (text) => tests.reduce((mask, test, i) => mask | (test.test(text) << i), 0);
    const masks = texts.map((text, record) => has(text) | has(ids[record]));
    const found = new Map();
    for (const row of this.rows) {
      const records = this.records(row);
      const hits = records.filter((record) => masks[record] === all);
      const isNumber = String(this.number(row)) === query.trim();
      if (!hits.length && !isNumber && has(this.keywords[row]) !== all) continue;
      const words = this.keywords[row].split(",");
      const ranks = tests.map((test) => words.findIndex((word) => test.test(word)));
      const named = ranks.reduce((sum, rank) => sum + (rank < 0 ? 0 : 1 / (3 + rank)), 0);
      const fit = named / tests.length + hits.length / (records.length + 2);
      const score = isNumber ? Infinity : fit * Math.log(2 + this.size[row]);
      found.set(row, { score, record: hits[0] });
    }
    return found;
  }
}
