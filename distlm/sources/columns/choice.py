"""Choose the columns that hold a table's points, when the user names none.

A column that looks like the data is read or refused. It is passed over only for columns with a
better claim, and then with a warning.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import pyarrow as pa

from distlm.core.errors import InputError
from distlm.core.points import Kind
from distlm.core.wording import listed
from distlm.sources.columns import forms, names
from distlm.sources.columns.alphabet import look_like_sequences
from distlm.sources.columns.identifiers import numbering_columns
from distlm.sources.columns.lookalikes import (
    SURE_WIDTH,
    Lookalike,
    is_numbers_as_text,
    is_substantial,
    lookalike,
)


@dataclass(frozen=True)
class Choice:
    """The columns of the points, which are none if the table has no such thing."""

    columns: Sequence[str]
    numbering: Sequence[str] = ()
    """Numeric columns that were left out because of their values."""
    warnings: Sequence[str] = ()


def choose_points(sample: pa.Table, features: list[str], kind: Kind | None, name: str) -> Choice:
    """Choose among `features`, the columns whose names do not rule them out."""
    found = {column: forms.plain_form(sample[column]) for column in features}
    strings = [c for c in features if found[c] == "strings"]
    scalars = [c for c in features if found[c] == "numbers"]
    vectors = [c for c in features if found[c] in ("lists", "spark", "printed")]
    if kind == "text":
        return Choice(_only(strings, name))
    sequences = [
        column
        for column in strings
        if kind != "vectors"
        and look_like_sequences(forms.sample_strings(forms.plain(sample[column])))
    ]
    if kind not in (None, "vectors"):
        return Choice(_only(sequences or strings, name))

    others = [c for c in features if found[c] in ("strings", None) and c not in sequences]
    judged = (lookalike(column, forms.plain(sample[column])) for column in others)
    rivals = [r for r in judged if r and not (r.is_sequence and (kind or vectors or sequences))]
    if vectors:
        (chosen,), form = _only(vectors, name), found[vectors[0]]
        if not form or names.VECTORS.fullmatch(chosen):
            return Choice(vectors)
        width = forms.usual_width(forms.plain(sample[chosen]), form)
        rivals = [rival for rival in rivals if rival.is_named or rival.size > width]
        # Opaque cells with no telling name are often the images that the vectors were made from.
        _refuse([rival for rival in rivals if rival.is_named or rival.is_readable], vectors, name)
        return Choice(vectors, warnings=_passed_over(rivals))
    if sequences and not scalars:
        return Choice(_only(sequences, name), warnings=_passed_over(rivals))

    numbering = numbering_columns(sample, scalars)
    scalars = [c for c in scalars if c not in numbering]
    strong = [rival for rival in rivals if _outweighs(rival, scalars)]
    numeric = [rival for rival in strong if not rival.is_sequence]
    if len(best := numeric or strong) == 1 and _is_sure(best[0], scalars):
        return Choice([best[0].column])
    if sequences:
        _only(sequences + scalars, name)
    if kind is None and strings and sample.num_columns == 1:
        return Choice(strings)
    _refuse(strong, scalars, name)
    warnings = [*_passed_over(rivals), *_check_metadata(sample, scalars, others, name)]
    if numbering:
        warnings.append(
            f"Not using {listed(numbering)}, whose values seem only to number the records. "
            "To use such a column, name it with --columns"
        )
    return Choice(scalars, numbering, warnings)


def _only(candidates: list[str], name: str) -> list[str]:
    if len(candidates) > 1:
        raise InputError(
            f"{name}: the points could be in any of {listed(candidates)}. Choose with --columns"
        )
    return candidates


def _outweighs(rival: Lookalike, scalars: list[str]) -> bool:
    """Return whether it has as good a claim as the numeric columns."""
    if not scalars or rival.is_enclosed:
        return True
    is_readable_vector = rival.is_readable and not rival.is_sequence
    if names.series_stem(scalars) is not None and not is_readable_vector:
        return False
    return rival.is_named or rival.size > len(scalars)


def _is_sure(rival: Lookalike, scalars: list[str]) -> bool:
    """Return whether it can be read, and the numeric columns beside it are surely metadata."""
    if not rival.is_readable or rival.is_sequence:
        return rival.is_readable and not scalars
    is_alone = scalars in ([], [names.FIRST_UNNAMED])
    return is_alone or rival.is_enclosed or rival.is_named or rival.size >= SURE_WIDTH


def _refuse(rivals: list[Lookalike], instead: list[str], name: str) -> None:
    if rivals:
        others = [rival.column for rival in rivals[1:]] + instead
        raise InputError(
            f"{name}: column {rivals[0].column!r} looks like the data, and holds {rivals[0].holds}."
            + (f" The points could also be in {listed(others)}." if others else "")
            + " Choose with --columns"
            + ("" if rivals[0].is_readable or rivals[0].is_sequence else ", or save plain lists")
        )


def _passed_over(rivals: list[Lookalike]) -> list[str]:
    return [
        f"Not using column {rival.column!r}, which holds {rival.holds}. Choose with --columns"
        for rival in rivals
    ]


def _check_metadata(
    sample: pa.Table, scalars: list[str], others: list[str], name: str
) -> list[str]:
    """Refuse to cluster texts or images by their lengths, and warn of what comes close to it."""
    if not scalars:
        return []
    content = [column for column in others if is_substantial(forms.plain(sample[column]))]
    is_metadata = all(map(names.METADATA.fullmatch, scalars))
    if is_metadata and content:
        raise InputError(
            f"{name}: the only numbers are in {listed(scalars)}, and seem to be about "
            f"{listed(content)}. Choose with --columns"
        )
    if as_text := [c for c in others if is_numbers_as_text(forms.plain(sample[c]))]:
        problem = f"numbers are stored as text in {listed(as_text)}"
        if len(as_text) > len(scalars):
            raise InputError(f"{name}: {problem}. Convert them, or choose others with --columns")
        return [f"Some {problem}, and are not used. Convert them to use them"]
    # Strings in the first column are the ids.
    if len(scalars) == 1 and (is_metadata or content or set(others) - {sample.column_names[0]}):
        return [f"All of the distance comes from column {scalars[0]!r}, the only numeric one"]
    return []
