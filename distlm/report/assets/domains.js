// Proteins as bars with coloured domains, from the data that report/domains.py packs.

class Bars {
  constructor(data, palette) {
    Object.assign(this, data.domains, { ids: data.ids, palette: palette.slice(0, -1) });
  }

  // A record's domains, each with its first and last residue.
  domains(record) {
    const [, ...flat] = this.proteins[record];
    return Array.from({ length: flat.length / 3 }, (_, i) => flat.slice(3 * i, 3 * i + 3));
  }

  // A bar for each record, all to one scale, and then the families that they show.
  draw(records) {
    const longest = Math.max(...records.map((record) => this.proteins[record][0]));
    const shown = [...new Set(records.flatMap((record) => this.domains(record).map((it) => it[2])))];
    // A large run has far more families than there are colours, so each drawing has its own.
    const colour = (family) => this.palette[shown.indexOf(family) % this.palette.length];
    return [
      ...records.map((record) => this.bar(record, longest, colour)),
      ...shown.map((family) => {
        const swatch = element("span", { className: "swatch" });
        swatch.style.background = colour(family);
        return element("li", { className: "small" }, swatch, this.name(family));
      }),
    ];
  }

  name(family) {
    const [size, words] = this.families[family];
    return `Family ${family}${words && `: ${words}`} (${counted(size, "domain")})`;
  }

  bar(record, longest, colour) {
    const length = this.proteins[record][0];
    const chain = element("div", { className: "chain", title: counted(length, "residue") });
    chain.style.width = `${(100 * length) / longest}%`;
    for (const [first, last, family] of this.domains(record)) {
      const title = `Residues ${first} to ${last}. ${this.name(family)}`;
      const box = element("span", { className: "domain", title }, String(family));
      box.style.left = `${(100 * (first - 1)) / length}%`;
      box.style.width = `${(100 * (last - first + 1)) / length}%`;
      box.style.background = colour(family);
      chain.append(box);
    }
    const id = element("span", { className: "soft small", title: this.ids[record] }, this.ids[record]);
    return element("li", { className: "protein" }, id, element("div", {}, chain));
  }
}
