import numpy as np
import pytest

from distlm.store.description.keywords import keywords
from distlm.store.description.terms import Terms


def named(texts, clusters, weights=None):
    weights = np.ones(len(texts)) if weights is None else np.array(weights)
    return keywords(Terms.of(texts), weights, np.array([clusters]), [max(clusters) + 1]).to_pylist()


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Why isn\u2019t my Top-Up there?", ["top up"]),
        ("Cytochrome c, 12", ["cytochrome c"]),
        ("activate, activating, activated, activation", ["activate"]),
        ("топ_карта", ["топ карта"]),
        ("हिन्दी!", ["हिन्दी"]),
        ("汇率。", ["汇率"]),
        ("=1+1 \x1b 😀", []),
        ("7", ["7"]),
        ("", []),
    ],
)
def test_words(text, expected):
    assert named([text, text, "other"], [0, 0, 1])[0] == expected


def test_a_term_counts_by_its_share_of_the_cluster_and_its_rarity():
    texts = ["kinase, protein"] * 997 + ["odd, kinase, protein"] * 3 + ["toxin, protein"] * 2
    assert named(texts, [0] * 1000 + [1] * 2) == [["kinase", "protein"], ["toxin", "protein"]]


def test_weights_stand_for_records():
    texts, clusters = ["apple", "apple", "pear", "pear", "other"], [0, 0, 0, 0, 1]
    assert named(texts, clusters)[0] == ["apple", "pear"]
    assert named(texts, clusters, [1, 1, 5, 5, 1000])[0] == ["pear", "apple"]
