"""Domains within whole proteins, beside the clusters of those proteins. Run it on an idle machine.

python benchmarks/domains.py [--data FOLDER] [--write]
"""

import argparse
import gzip
import os
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import sets
from measure import DISTLM, measure
from pages import publish, table

import distlm
from distlm.evaluation.contingency import Contingency
from distlm.sequences.blosum import ALPHABET, BACKGROUND

PAGE = Path(__file__).resolve().parent.parent / "docs/how-to/domains.md"
_CHIMERAS, _LONGEST_LINKER = 3000, 40

Domain: TypeAlias = tuple[str, int, int, int]
"""A protein's id, the first and the last residue from 1, and a family."""


@dataclass(frozen=True)
class Case:
    name: str
    proteins: dict[str, str]
    truth: list[Domain]

    def f(self, found: Iterable[Domain]) -> str:
        """B-cubed F over the residues of the true domains. What is missed of one is a cluster."""
        families = {name: np.full(len(it), -1) for name, it in self.proteins.items()}
        for name, first, last, family in found:
            families[name][first - 1 : last] = family
        parts = [families[name][first - 1 : last] for name, first, last, _ in self.truth]
        labels = np.concatenate([np.where(it < 0, -1 - i, it) for i, it in enumerate(parts)])
        classes = np.repeat([it[3] for it in self.truth], [len(it) for it in parts])
        return f"{Contingency.of([(classes, labels - labels.min())]).bcubed()[2]:.3f}"


def single_domains(data: sets.LabelledSet) -> Case:
    proteins = dict(zip(data.ids, data.sequences(), strict=True))
    pairs = zip(proteins.items(), data.classes.tolist(), strict=True)
    return Case(data.name, proteins, [(name, 1, len(it), family) for (name, it), family in pairs])


def chimeras(singles: Case) -> Case:
    """Distinct domains, in proteins of two to four with random linkers."""
    rng, letters = np.random.default_rng(0), list(ALPHABET[: len(BACKGROUND)])
    left = [singles.truth[i] for i in rng.permutation(len(singles.truth))]
    case = Case("chimeras", {}, [])
    while len(case.proteins) < _CHIMERAS:
        name, protein = f"c{len(case.proteins)}", ""
        for _ in range(rng.integers(2, 5)):
            source, _, length, family = left.pop()
            linker = rng.integers(_LONGEST_LINKER + 1) if protein else 0
            protein += "".join(rng.choice(letters, linker, p=BACKGROUND / BACKGROUND.sum()))
            case.truth.append((name, len(protein) + 1, len(protein) + length, family))
            protein += singles.proteins[source]
        case.proteins[name] = protein
    return case


def annotated(data: sets.LabelledSet) -> Case:
    text = gzip.decompress(data.file.with_name(f"{data.name}.truth.tsv.gz").read_bytes()).decode()
    names, firsts, lasts, families = zip(*map(str.split, text.splitlines()), strict=True)
    numbers = np.unique(families, return_inverse=True)[1].tolist()
    truth = list(zip(names, map(int, firsts), map(int, lasts), numbers, strict=True))
    return Case(data.name, dict(zip(data.ids, data.sequences(), strict=True)), truth)


def cpu_seconds(*arguments: object) -> float:
    before = sum(os.times()[2:4])
    print(*arguments, f"took {measure(*DISTLM, *arguments).seconds:.1f} s by the clock", flush=True)
    return sum(os.times()[2:4]) - before


def row(case: Case, work: Path) -> list[str]:
    fasta, plain, out = (work / f"{case.name}{end}" for end in (".fa", "-plain", "-domains"))
    fasta.write_text("".join(f">{name}\n{it}\n" for name, it in case.proteins.items()))
    without = cpu_seconds("cluster", fasta, "-o", plain)
    seconds = cpu_seconds("cluster", fasta, "-o", out, "--domains")
    pairs = zip(case.proteins.items(), distlm.load(plain).labels.tolist(), strict=True)
    whole = [(name, 1, len(it), cluster) for (name, it), cluster in pairs]
    found = distlm.load(out).domains().to_pydict()
    domains = zip(*(found[name] for name in ("id", "start", "end", "family")), strict=True)
    single = (np.bincount(found["row"]) == 1).sum() / len(case.proteins)
    cells = case.f(domains), case.f(whole), f"{single:.1%}", f"{seconds:.1f}", f"{without:.1f}"
    return [case.name, f"{len(case.proteins):,}", *cells]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=sets.DEFAULT_FOLDER)
    parser.add_argument("--write", action="store_true", help="update docs/how-to/domains.md")
    options = parser.parse_args()
    singles = single_domains(sets.find(options.data, "families/pfam-seed.fa.gz")[0])
    cases = annotated(sets.find(options.data, "domains/bacteria.fa.gz")[0]), chimeras(singles)
    # It fills the cache of kernels.
    distlm.cluster(list(cases[1].proteins.values())[:100], domains=True)
    with tempfile.TemporaryDirectory() as work:
        rows = [row(case, Path(work)) for case in (*cases, singles)]
    header = "Set | Proteins | F: domains | Whole proteins | One domain | CPU s | Without the flag"
    publish("domains", table(header, rows), PAGE if options.write else None)


if __name__ == "__main__":
    main()
