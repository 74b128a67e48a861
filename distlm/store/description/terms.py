"""The terms of some texts: their words, and the pairs of words that stand side by side."""

import re
from array import array
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
from scipy import sparse

from distlm.core.points import Array, Ints

_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
"""Kana and Han, which are written without spaces. Each sign counts as a word."""
_LETTER = (
    rf"[^\s\x00-/:-@\[-`{{-\xbf\u2000-\u2bff\u3000-\u303f{_UNSPACED}"
    r"\ufe00-\uff20\ufffd\U0001f000-\U0001faff]"
)
"""All but signs and punctuation. Python's ``\\w`` would cut words at combining marks."""
_TOKEN = re.compile(rf"{_LETTER}+(?:['\u2019]{_LETTER}+)?|[^\s_-]")
_WORD = re.compile(rf"{_LETTER}|[{_UNSPACED}]")
_IS_UNSPACED = re.compile(f"[{_UNSPACED}]").fullmatch
_CONTRACTION = re.compile(r"n['\u2019]t$|['\u2019](s|m|d|re|ve|ll)$")
_LONGEST = 40
_CHARACTERS, _FEWEST_CHARACTERS, _MOST_CHARACTERS = 10_000_000, 80, 500
"""Those that are read of all texts together, and the limits for the start of each."""
_FILLERS = frozenset(
    """a about after again all already also am an and another any anything are as at be because been
    before being between both but by ca can cannot could did do does doing each even ever for from
    get go got had has have having he her here him his how i if in into is it its just let many may
    me might more much must my now of on one or our own please shall she should since so some
    something still such than that the their them then there these they this those though through to
    too us very was we were what when where whether which while who why will with wo would yet you
    your""".split()  # noqa: SIM905
)
"""English words that say nothing of a subject. Other languages' are marked down as common."""
_BEFORE, _AFTER = ("no", "non", "not"), ("back", "down", "like", "off", "out", "over", "up")
"""They mean something only on that side of a word. Numbers and letters can be on either."""
_ENDING = re.compile(r"(?<=\w{3})(?:(?:(?<=(\w))\1)?(?:ed|ing)|ie[sd]|ions?|als?|es?|y|(?<!s)s)$")
_ORGANISM = re.compile(r"\s(OS|n|Tax)=.*|\[[^][]*\]\s*$")
"""How the headers of UniProt, UniRef and NCBI go on after a protein's name."""
_UNKNOWN = re.compile(
    r"(?i)\b(uncharacteri[sz]ed|hypothetical|putative|probable|predicted|fragment|partial|"
    r"containing|protein)\b"
)
"""Words in a protein's name that say nothing of what it is."""


@dataclass(frozen=True)
class Terms:
    """The terms are the words in alphabetical order, and then the pairs that come twice or more."""

    words: list[str]
    stems: Array
    """For each word, a number that it shares with its other English forms."""
    first: Ints
    second: Ints
    """Each term's words. A single word has -1 as its second."""
    held: Any
    """A sparse matrix of shape (texts, terms), with 1 where a text has a term."""

    @classmethod
    def of(cls, texts: Sequence[str], are_proteins: bool = False) -> "Terms":
        if are_proteins:
            texts = [_UNKNOWN.sub(",", _ORGANISM.sub("", text)) for text in texts]
        words, found, lengths = _words(texts)
        owners = np.repeat(np.arange(len(texts), dtype=np.int32), lengths)

        stands = np.array([*map(_stands_alone, words), False])[found]
        # A text such as "7" or "B" is a label.
        stands |= (lengths[owners] == 1) & (found >= 0)
        leads = np.array([*(word not in _AFTER for word in words), False])[found[:-1]]
        follows = np.array([*(word not in _BEFORE for word in words), False])[found[1:]]
        is_pair = leads & follows & (stands[:-1] | stands[1:])
        is_pair &= (owners[:-1] == owners[1:]) & (found[:-1] != found[1:])
        size = len(words)
        keys = (found[:-1] * size + found[1:])[is_pair]
        pairs, which, counts = np.unique(keys, return_inverse=True, return_counts=True)
        is_repeated, first, second = counts[which] > 1, *np.divmod(pairs[counts > 1], size or 1)
        rows = np.append(owners[stands], owners[:-1][is_pair][is_repeated])
        terms = np.append(found[stands], size - 1 + np.cumsum(counts > 1)[which[is_repeated]])
        shape = len(texts), size + len(first)
        held = sparse.csr_array((np.ones(len(rows), bool), (rows, terms)), shape).astype(np.float32)

        seen: dict[str, int] = {}
        stems = np.array(
            [seen.setdefault(_ENDING.sub("", it), len(seen)) for it in words], np.int32
        )
        first, second = np.append(np.arange(size), first), np.append(np.full(size, -1), second)
        return cls(words, stems, first, second, held)

    def spelled(self, term: int) -> str:
        first = self.words[self.first[term]]
        if self.second[term] < 0:
            return first
        return first + " " * (not _IS_UNSPACED(first)) + self.words[self.second[term]]


def _words(texts: Sequence[str]) -> tuple[list[str], Ints, Ints]:
    """The sorted words, each token's place among them or -1, and the tokens in each text."""
    most = min(max(_CHARACTERS // len(texts), _FEWEST_CHARACTERS), _MOST_CHARACTERS)
    tokens: defaultdict[str, int] = defaultdict(count().__next__)
    found, lengths = array("i"), array("q")
    for text in texts:
        own = _TOKEN.findall(text[:most].lower())
        if len(text) > most:
            del own[-1:]
        found.extend(map(tokens.__getitem__, own))
        lengths.append(len(own))
    plain = [_CONTRACTION.sub("", token) for token in tokens]
    words = sorted(filter(_is_word, set(plain)))
    place = {word: i for i, word in enumerate(words)}
    places = np.array([place.get(token, -1) for token in plain], np.int64)
    return words, places[np.array(found)], np.array(lengths)


def _is_word(token: str) -> bool:
    return len(token) <= _LONGEST and token not in _FILLERS and bool(_WORD.match(token))


def _stands_alone(word: str) -> bool:
    is_long = len(word) > 1 or bool(_IS_UNSPACED(word))
    return is_long and word not in _BEFORE + _AFTER and not word.isdigit()
