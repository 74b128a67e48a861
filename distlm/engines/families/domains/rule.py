"""What a run keeps to find its domains in any protein: the landmarks, and their families."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from distlm.core.points import Array, Ints, string_buffers, strings_from_buffers
from distlm.engines.families.best_hits import LandmarkGroups
from distlm.engines.families.domains.hits import Probes
from distlm.engines.families.evidence import Evidence, Grade
from distlm.engines.families.rule import packed, unpacked
from distlm.sequences.hits import Queries


@dataclass(frozen=True)
class DomainRule:
    landmarks: Probes
    choices: LandmarkGroups
    families: Ints
    """Each landmark's, or -1 if its group is too small."""
    search: dict[str, Any]
    """The constants of the metric's search."""
    evidence: Evidence
    seed: int
    """Of the ranks, by which a landmark knows its own protein."""

    @property
    def k(self) -> int:
        return int(self.families.max(initial=-1)) + 1

    def stored(self) -> tuple[dict[str, Any], dict[str, Array]]:
        """JSON values, and arrays by name."""
        arrays = {"groups": self.choices.groups, "is_lone": self.choices.is_lone}
        arrays |= {"families": self.families} | probe_arrays(self.landmarks)
        values = {"search": self.search, "n": self.evidence.n, "seed": self.seed}
        return values | self.evidence.stored(), arrays

    @classmethod
    def restored(cls, values: Mapping[str, Any], arrays: Mapping[str, Array]) -> Self:
        choices = LandmarkGroups(arrays["groups"], arrays["is_lone"], Grade.RELATED)
        constants = values["search"], Evidence.restored(values["n"], values), values["seed"]
        return cls(probes_in(arrays), choices, arrays["families"], *constants)


def probe_arrays(probes: Probes) -> dict[str, Array]:
    offsets, data = string_buffers(probes.queries.sequences)
    text = {"offsets": offsets - offsets[0], "residues": data[offsets[0] : offsets[-1]]}
    return {"ranks": probes.ranks, "starts": probes.starts} | text | packed(probes.queries.profiles)


def probes_in(arrays: Mapping[str, Array]) -> Probes:
    """The inverse of `probe_arrays`."""
    sequences = strings_from_buffers(arrays["offsets"].astype(np.int64), arrays["residues"])
    return Probes(arrays["ranks"], arrays["starts"], Queries(sequences, unpacked(arrays)))
