"""What the name of a column, an array or a key says about its content."""

import re
from collections import Counter
from collections.abc import Sequence

_PREFIX = r"(.*[_ .-])?"

FIRST_UNNAMED = "1"
"""The first column of delimited text that has no header."""
ID = re.compile(
    r"(?i:_?ids?|uu?id|guid|identifier|accession|entry|.*[_ .-]id|id[_ .-].*|(row|seq|user|item|"
    r"sample|doc)id)|.*[a-z](Id|ID)"
)
INDEX = re.compile(r"(?i:|unnamed: \d+|__index_level_\d+__|index|idx|row|name|#)")
ROW_COUNTER = re.compile(
    r"(?i:unnamed: \d+(\.\d+)+|level_\d|(index|idx)[_.](\d|x|y)|row[_ .]?(n[or]|num(ber)?|names?|"
    r"index|idx)|s[lr]?[_ .]+no\.?)"
)
DATABASE_KEY = re.compile(
    rf"(?i:{_PREFIX}(pm|pmc|pubmed|tax|taxon|ncbitax|gene|entrez|entrezgene|uniprot|pdb|chembl|"
    r"customer|product|order|patient|subject|object|record|movie|image|tweet|post|page|cell)id|"
    r"pubmed|entrez|entrezgene|pubchem_cid)"
)
POSSIBLE_KEY = re.compile(
    rf"(?i:.*id|{_PREFIX}(gi|pk|key|no\.?|nr|num|number|serial|idx|index|code))|"
    r"X(\.\d+)?|\.\.\.\d+|_c0"
)
"""Names that keys have, and measurements too: ``lipid``, ``NO``, ``X``. The values decide."""
AXIS = re.compile(rf"(?i:{_PREFIX}([xyzt]|time|year|month|week|day|hour|age))")
VECTORS = re.compile(
    rf"(?i:{_PREFIX}(emb(ed(ding)?)?|vec(tor)?|feat(ure)?|encoding|repr(esentation)?|"
    r"hidden_state|latent|descriptor)s?([_ .-]?(\d+|vector|b64|base64|bytes|blob|json|str))?)|"
    r".*[a-z](Embedding|Vector)s?"
)
SEQUENCES = re.compile(rf"(?i:{_PREFIX}(seq(uence)?|peptide|epitope|cdr3\w*|smiles)s?(_aa)?)")
METADATA = re.compile(
    r"(?i:((n|num)_?)?(tokens?|words?|chars?|residues|bytes)(_?count)?|"
    r"((seq|sequence|text|token)_?)?len(gth)?|label|class|target|split|fold|chunk|page)"
)
"""Numbers about a record, rather than measurements of it."""

_NUMBERED = re.compile(r"(\D*?)[_ .-]?\d+")
_FEATURE_STEM = re.compile(
    r"(?i:[xfvcde]|col(umn)?|feat(ure)?|dim|pca?|var|attr|emb(edding)?|comp(onent)?|pixel|gene)"
)
_RECORD_STEM = re.compile(
    r"(?i:item|id|doc(ument)?|seq(uence)?|sample|im(g|age)|prot(ein)?|user|rec(ord)?|row|point|"
    r"word|text|sent(ence)?|node|cell|file|chunk)"
)


def is_id_name(name: str) -> bool:
    """Return whether a column of this name holds the records' ids or their index."""
    return bool(ID.fullmatch(name) or INDEX.fullmatch(name))


def is_never_a_feature(name: str) -> bool:
    """Return whether the name alone shows that a column's numbers measure nothing."""
    return is_id_name(name) or bool(ROW_COUNTER.fullmatch(name) or DATABASE_KEY.fullmatch(name))


def series_stem(names: Sequence[str]) -> str | None:
    """Return ``"f"`` if most of the names are like f0, f1, f2, and None if they are no series."""
    stems = Counter(match[1] for name in names if (match := _NUMBERED.fullmatch(name)))
    for stem, count in stems.most_common(1):
        if count >= 3 and 2 * count > len(names):
            return stem
    return None


def series_role(names: Sequence[str]) -> str | None:
    """Return ``"features"`` for names like x0, x1, x2 and ``"records"`` for doc0, doc1, doc2."""
    stem = series_stem(names) or ""
    if _FEATURE_STEM.fullmatch(stem):
        return "features"
    return "records" if _RECORD_STEM.fullmatch(stem) else None
