import pickle

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from distlm import InputError, LandmarkClustering, cluster
from tests.data import blobs, error, families, labelled_proteins, write_fasta


def needs_no_order(estimator):
    reason = "as with KMeans, the order of the rows decides where the landmarks fall"
    return {f"check_sample_weight_equivalence_on_{it}_data": reason for it in ("dense", "sparse")}


@parametrize_with_checks([LandmarkClustering()], expected_failed_checks=needs_no_order)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("method", ["auto", "expand", "graph", "paper"])
@pytest.mark.parametrize("kind", ["overlapping", "families", "remote"])
def test_predict_on_the_training_data_equals_labels(method, kind):
    data = {
        "overlapping": lambda: blobs(500, k=3, width=2, spread=3)[0],
        "families": lambda: families(400)[0],
        "remote": lambda: labelled_proteins("scop/scop-02")[1],
    }[kind]()
    model = LandmarkClustering(2, method=method, s_min=None if method == "graph" else 4).fit(data)
    assert np.array_equal(model.predict(data), model.labels_)
    assert np.array_equal(model.predict(data[::-3]), model.labels_[::-3])


def test_attributes():
    points, truth = blobs()
    model = LandmarkClustering(4, n_landmarks=30).fit(points)
    assert error(truth, model.labels_) == 0
    assert np.all(np.diff(np.bincount(model.labels_)) <= 0)
    assert model.labels_[model.representative_indices_].tolist() == [0, 1, 2, 3]
    assert model.confidence_.shape == (600,)
    assert 0.5 < model.confidence_.mean() <= 1
    assert model.n_queries_ >= 30
    wanted = cdist(points, points[model.landmark_indices_])
    assert model.transform(points) == pytest.approx(wanted, rel=1e-5)


def test_clones_pickles_and_works_in_a_pipeline():
    points, truth = blobs()
    pipeline = clone(make_pipeline(StandardScaler(), LandmarkClustering("auto")))
    labels = pipeline.fit_predict(points)
    assert error(truth, labels) == 0
    assert np.array_equal(pickle.loads(pickle.dumps(pipeline)).predict(points), labels)


def test_every_container_gives_the_same_labels(tmp_path):
    points = blobs(200)[0]
    frame = pd.DataFrame(points, columns=list("abcdefgh"))
    frame.to_parquet(tmp_path / "a.parquet")
    nested = pd.DataFrame({"name": [f"p{i}" for i in range(200)], "embedding": list(points)})
    wanted = LandmarkClustering(4).fit_predict(points)
    forms = [points.tolist(), frame, nested, pa.table(frame), tmp_path, str(tmp_path / "*.parquet")]
    for form in forms:
        model = LandmarkClustering(4).fit(form)
        assert np.array_equal(model.labels_, wanted)
        assert np.array_equal(model.predict(form), wanted)

    sequences = families(100)[0]
    wanted = LandmarkClustering(3).fit_predict(sequences)
    for form in (
        np.array(sequences),
        pd.Series(sequences),
        write_fasta(tmp_path / "a.fa", sequences),
    ):
        assert np.array_equal(LandmarkClustering(3).fit_predict(form), wanted)


def test_precomputed_follows_scikit_learns_convention():
    points, truth = blobs(200)
    model = LandmarkClustering(4, metric="precomputed").fit(cdist(points[::2], points[::2]))
    new = cdist(points, points[::2])
    assert error(truth, model.predict(new)) == 0
    assert model.transform(new) == pytest.approx(new[:, model.landmark_indices_], rel=1e-6)


def test_data_of_another_kind_is_refused():
    model = LandmarkClustering(3).fit(families(50)[0])
    with pytest.raises(InputError):
        model.predict(blobs(50)[0])


def test_invalid_rows_can_be_skipped():
    points, truth = blobs(200)
    points[7, 0] = np.nan
    with pytest.raises(InputError, match="row 7"):
        LandmarkClustering(4).fit(points)
    model = LandmarkClustering(4, on_invalid="skip").fit(points)
    assert np.flatnonzero(model.labels_ < 0).tolist() == [7]
    assert error(np.delete(truth, 7), np.delete(model.labels_, 7)) == 0
    assert np.array_equal(model.predict(points), model.labels_)


@pytest.mark.parametrize(
    ("data", "threshold"),
    [
        (blobs(200)[0], {"radius": 4.0}),
        (families(60, change=0.1)[0], {"identity": 0.85, "coverage": 0.95}),
    ],
)
def test_a_threshold_takes_the_place_of_the_default_k(data, threshold):
    model = clone(LandmarkClustering(**threshold)).fit(data)
    assert np.array_equal(model.labels_, cluster(data, **threshold).labels)
    assert np.array_equal(model.predict(data), model.labels_)
    with pytest.raises(InputError, match="do not go together"):
        LandmarkClustering(3, **threshold).fit(data)


def test_a_weight_counts_as_copies():
    points = blobs(300, spread=3)[0]
    times = np.random.default_rng(0).integers(0, 4, 300)
    repeated = LandmarkClustering(4).fit(np.repeat(points, times, axis=0))
    for weights in (times, times / 7):
        weighted = LandmarkClustering(4).fit(points, sample_weight=weights)
        assert np.array_equal(weighted.labels_, repeated.predict(points))
        assert times[weighted.landmark_indices_].all()
        assert weighted.labels_[weighted.representative_indices_].tolist() == [0, 1, 2, 3]


def test_a_heavy_row_far_away_is_a_group_and_a_light_one_a_stray():
    points = np.vstack([blobs(300, k=3)[0], np.full((1, blobs(1)[0].shape[1]), 500)])
    assert LandmarkClustering("auto").fit(points, sample_weight=[1] * 301).n_clusters_ == 3
    assert LandmarkClustering("auto").fit(points, sample_weight=[1] * 300 + [1e9]).n_clusters_ == 4


@pytest.mark.parametrize("weights", [[1, 2], [1, -1, 1], [0, 0, 0], [1, np.nan, 1]])
def test_unusable_weights_are_refused(weights):
    with pytest.raises(ValueError, match="sample_weight"):
        LandmarkClustering(1).fit(np.eye(3), sample_weight=weights)
