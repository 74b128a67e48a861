"""Tell protein from nucleotide, and either from ordinary text, by a sample."""

import re
from collections.abc import Sequence

import numpy as np

from distlm.core.errors import InputError, OtherKindError
from distlm.core.points import Array, Kind

BASES = b"ACGTUN"
ONLY_IN_PROTEINS = b"EFIJLOPQZ*"

# Fewer letters than this can be all A, C, G and T and still be peptides.
_CONVINCING = 100
_SEQUENCE = re.compile(r"[A-Za-z*.\-]+")
_PEPTIDE = re.compile(r"[ACDEFGHIKLMNPQRSTVWY]{5,}")
_SPACED = re.compile(r"(?:[A-IK-Z*-] ){9,}[A-IK-Z*-]|(?:[A-IK-Z]{10} )+[A-IK-Z]{1,10}")


def _tally(residues: Array) -> tuple[int, int, int]:
    """Letters in all, bases, and letters that no nucleotide code has. X masks either kind."""
    counts = np.bincount(residues & 0xDF, minlength=256)
    total = counts[ord("A") : ord("Z") + 1].sum() - counts[ord("X")]
    return int(total), int(counts[list(BASES)].sum()), int(counts[list(b"EFIJLOPQZ")].sum())


def is_nucleotide(residues: Array) -> bool:
    total, bases, foreign = _tally(residues)
    return total > 0 and bases >= (0.9 if foreign else 0.7) * total


def sequence_kind(residues: Array, wanted: Kind | None, name: str) -> Kind:
    """The kind of a sample of residues, in any case, checked against the kind that is wanted."""
    found: Kind = "nucleotide" if is_nucleotide(residues) else "protein"
    if wanted is None or wanted == "objects":
        return found
    contradicted = wanted not in (found, "text") and _tally(residues)[0] >= _CONVINCING
    if wanted == "vectors" or contradicted:
        error = OtherKindError(
            f"{name}: holds {found} sequences, but this run compares {wanted} data. "
            f"Give it {found} input alone, with a {found} metric"
        )
        error.fact = f"{name}: holds {found} sequences"
        raise error
    return wanted


def residues_of(strings: Sequence[str]) -> Array:
    return np.frombuffer("".join(string[:10_000] for string in strings).encode(), np.uint8)


def look_like_sequences(strings: Sequence[str]) -> bool:
    """Words are letters too, so sequences must also be longer than words usually are."""
    strings = [string.strip() for string in strings if string.strip()]
    letters = [string for string in strings if _SEQUENCE.fullmatch(string)]
    if not letters or len(letters) < 0.6 * len(strings):
        return False
    plain = sum(map(str.isupper, letters)) * 2 > len(letters) or is_nucleotide(residues_of(letters))
    return sum(map(len, letters)) >= (10 if plain else 25) * len(letters)


def look_like_spaced_sequences(strings: Sequence[str]) -> bool:
    """Return whether most are residues with a space after each, or after each ten."""
    return 2 * sum(bool(_SPACED.fullmatch(string.strip())) for string in strings) > len(strings)


def look_like_peptides(strings: Sequence[str]) -> bool:
    """Return whether they are varied and use only the 20 amino acids, as few words do."""
    peptides = set(filter(_PEPTIDE.fullmatch, strings))
    return 5 * len(peptides) > len(strings) and 10 * len(peptides) >= 9 * len(set(strings))


def string_kind(strings: Sequence[str], wanted: Kind | None, name: str) -> Kind:
    """Return the kind of a sample of strings, checked against the kind that is wanted."""
    if wanted == "vectors":
        raise InputError(f"{name}: holds strings, but the metric needs vectors of numbers")
    are_sequences = look_like_sequences(strings) or look_like_spaced_sequences(strings)
    if wanted == "text" or (wanted in (None, "objects") and not are_sequences):
        return "text"
    return sequence_kind(residues_of(strings), wanted, name)
