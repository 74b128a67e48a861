import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pyarrow as pa
import pytest
from matplotlib import pyplot

import distlm
from distlm import InputError
from distlm.cli.main import main
from distlm.report import figures
from distlm.report import page as report
from distlm.store.result import Result
from tests.data import blobs, families, write_fasta
from tests.report.planted import planted, topics

HOSTILE = "<script>alert(1)</script>$\\frac$&amp;"


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(source)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def cluster(data, k, out=None, **options):
    return distlm.cluster(data, k, out, backend="local", **options)


def test_the_page_stands_alone_and_shows_users_text_as_text(tmp_path, capsys):
    # One id for all records draws a warning that quotes it.
    headers = [f"{HOSTILE} <b>words</b>"] * 60
    fasta = write_fasta(tmp_path / "<img src=x>.fa", families(60)[0], headers)
    run = cluster(fasta, 3, tmp_path / "run")
    assert main(["report", str(tmp_path / "run")]) == 0
    assert str(tmp_path / "run" / "report.html") in capsys.readouterr().err
    source = (tmp_path / "run" / "report.html").read_text()
    page = Page(source)
    assert '<meta name="generator" content="distlm">' in source
    assert page.tags.count("script") == 2 and "img" in page.tags
    assert all(link.startswith("data:") for link in page.links)
    assert not re.search(r"url\(|@import|https?:", source)
    assert page.text.count("<b>words</b>") == 3 and "<img src=x>.fa" in page.text
    assert run.warnings and all(warning in page.text for warning in run.warnings)
    assert "60 records in 3 clusters" in page.text


def test_a_notebook_is_left_as_it_was():
    run = cluster(blobs(60, width=2)[0], 4)
    figures, plain = pyplot.get_fignums(), run._repr_html_()
    with matplotlib.style.context(["dark_background", {"text.usetex": True}]):
        assert run._repr_html_() == plain
        assert matplotlib.rcParams["text.usetex"]
    assert pyplot.get_fignums() == figures
    assert Page(plain).tags == ["iframe", "p"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("data", "k", "options"),
    [
        (np.ones((1, 3)), 1, {}),
        (np.ones((30, 3)), 2, {}),
        (blobs(40)[0], 1, {}),
        (blobs(60)[0], 4, {"method": "graph"}),
        (blobs(60)[0], 4, {"method": "paper", "s_min": 4, "n_prime": 50}),
        (blobs(700, width=2)[0], 500, {"landmarks": 500}),
    ],
    ids=["one point", "one distinct point", "one cluster", "graph", "paper", "many clusters"],
)
def test_every_kind_of_run(data, k, options):
    run = cluster(data, k, **options)
    page = Page(source := report._page(run))
    plots = 5 + bool(run.info["k_scores"]) + bool(run.info["components_by_radius"])
    assert page.tags.count("img") == plots and page.tags.count("b") >= min(run.k, 100)
    assert len(source) < 1 << 20


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("options", "said"),
    [
        (
            {"findings": {"stability": 0.93}},
            ["None left out", "Stable", "93% the same", "view 2 clusters", "outliers=True"],
        ),
        ({"findings": {"agreement": 0.5}}, ["Not stable", "agree on 50% of the records"]),
        ({}, ["Well separated", "91% stay", "largest are about “exchange rate"]),
        ({"min_cluster_size": 100}, ["120 left out (30%)", "min_cluster_size=1"]),
        ({"min_cluster_size": 999}, ["in 0 clusters", "No group is large enough"]),
    ],
)
def test_the_answer_comes_first_in_plain_words(no_plots, options, said):
    text = Page(report._page(planted(**topics(), **options)).partition('id="explorer"')[0]).text
    assert [words for words in said if words not in text] == []


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (families(30)[0], {"identity": 0.97}, ["At least 97% identical", "identity=0.94"]),
        (blobs(30)[0], {"radius": 2}, ["Within 2", "radius=3.0"]),
    ],
    ids=["identity", "radius"],
)
def test_a_threshold_is_stated_in_place_of_stability(no_plots, data, options, said):
    run = distlm.cluster(data, **options)
    text = Page(report._page(run).partition('id="explorer"')[0]).text
    assert [words for words in said if words not in text] == [] and "clear fit" not in text
    assert run.describe()["confident"].null_count == run.k


def test_a_cluster_that_few_members_fit_is_named(no_plots):
    shape = topics()
    run = planted(**shape | {"confidence": np.where(shape["homes"] == 2, 0.2, 0.9)})
    text = Page(report._page(run)).text
    assert "80% are a clear fit" in text and "wary of cluster 2, where" in text


def test_the_stability_of_one_level_is_not_claimed_for_another(no_plots):
    run = planted(**topics(), findings={"stability": 0.93})
    assert "the same" not in Page(report._page(run.level(2)).partition('id="explorer"')[0]).text


def test_an_assigned_run_says_so(tmp_path):
    points = blobs(60, width=2)[0]
    run = cluster(points, 4, tmp_path / "run")
    new = run.assign(points[:1], tmp_path / "new", backend="local")
    with open(new.report(), encoding="utf-8") as file:
        text = Page(file.read()).text
    assert "1 record in 4 clusters" in text and f"assigned by {tmp_path / 'run'}" in text


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(figures, "_image", lambda *_, **__: ("", ""))


def test_the_size_is_bounded_and_no_label_is_read(no_plots, monkeypatch):
    ids = [f"{row}{'x' * 10_000}" for row in range(30)]
    run = cluster(pa.table({"id": ids, "x": np.arange(30.0)}), 3)
    run.info.update(n=10**12, warnings=["w" * 10_000] * 1000)
    monkeypatch.delattr(Result, "tables")
    assert len(run._repr_html_()) < 80_000


def test_only_its_own_page_is_replaced_by_default(no_plots, tmp_path):
    run, file = cluster(blobs(40)[0], 2, tmp_path), tmp_path / "report.html"
    assert run.report() == run.report() == str(file)
    file.write_text("mine")
    with pytest.raises(InputError, match="not written by distlm"):
        run.report()
    assert file.read_text() == "mine"
    assert run.report(file) == str(file) and "40 records" in file.read_text()
    with pytest.raises(InputError, match="no folder"):
        cluster(blobs(40)[0], 2).report()


def test_a_run_on_s3_gets_its_page_there(no_plots, s3):
    out = f"{s3.new_bucket()}/run"
    cluster(blobs(40)[0], 2, out, storage_options=s3.options)
    assert distlm.load(out, s3.options).report() == f"{out}/report.html"
    assert b"40 records" in s3.fs.cat_file(f"{out}/report.html")
