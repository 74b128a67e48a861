"""The page in a real browser. Each test also fails on a console message or a request."""

import numpy as np
import pytest

import distlm
from distlm.report import figures, payload
from tests.data import ROOT, modular_proteins, write_fasta
from tests.report.browser import ROWS, chromium, opened
from tests.report.planted import HOSTILE, planted, ring, sentences, topics


@pytest.fixture(scope="module")
def browser():
    with pytest.MonkeyPatch.context() as patch, chromium() as started:
        patch.setattr(figures, "_CAPTIONS", {})
        yield started


@pytest.fixture
def show(browser, tmp_path):
    def show(run, **options):
        run.report(tmp_path / "report.html")
        return opened(browser, tmp_path / "report.html", **options)

    return show


def listed(page):
    page.wait_for_selector(ROWS)
    return page.eval_on_selector_all(ROWS, "rows => rows.map((row) => +row.dataset.cluster)")


def dot_of(page, cluster):
    """The place on the canvas of one of the cluster's dots, once that has been drawn."""
    page.evaluate("new Promise((done) => requestAnimationFrame(() => setTimeout(done)))")
    place = "cluster => explorer.map.place(explorer.level.dots.indexOf(cluster))"
    return dict(zip("xy", page.evaluate(place, cluster), strict=True))


def test_search_sort_change_level_and_click_the_map(show):
    run = planted(**topics())
    rows = run.describe().to_pylist()
    with show(run) as page:
        assert listed(page) == [0, 1, 2, 3]
        page.locator("#search").press_sequentially("Lost cards")
        assert listed(page) == [2] and page.inner_text("#count") == "1 found in 4 clusters"
        page.fill("#search", rows[3]["borderline_ids"][0] + " pin")
        assert listed(page) == [3]
        page.fill("#search", "1")
        assert listed(page)[0] == 1 and len(listed(page)) <= 2
        page.fill("#search", "zebra (")
        assert "No keyword or example" in page.inner_text("#note")
        page.fill("#search", "")

        page.click("th[data-by=size]")
        assert listed(page) == [3, 2, 1, 0]
        page.click("th[data-by=name]")
        assert listed(page) == [0, 2, 3, 1]

        page.hover("#canvas", position=dot_of(page, 2))
        assert rows[2]["representative_text"] in page.inner_text("#tip")
        page.click("#canvas", position=dot_of(page, 2))
        card = page.inner_text("#detail")
        assert "Cluster 2: lost" in card and "80 records" in card
        assert all(text in card for text in rows[2]["examples"] + rows[2]["borderline"])

        page.click("#detail >> text=1: card")
        assert page.inner_text("[aria-pressed=true]") == "2" and sorted(listed(page)) == [0, 1]
        assert page.inner_text("h1") == "400 records in 2 clusters"
        assert "run.level(2).to_arrow()" in page.inner_text("#opening")
        assert "in 2 parts" in page.inner_text("#detail")
        page.click("#levels >> text=4")
        assert len(listed(page)) == 4 and page.is_hidden("#detail")


def test_the_map_zooms_about_the_pointer_and_is_dragged(show):
    with show(planted(**topics())) as page:
        listed(page)
        fixed, other = dot_of(page, 1), dot_of(page, 2)
        page.hover("#canvas", position=fixed)
        page.mouse.wheel(0, -400 * np.log(2))
        page.wait_for_function("() => explorer.map.zoom > 1")
        assert dot_of(page, 1) == pytest.approx(fixed, abs=2)
        assert dot_of(page, 2) == pytest.approx({c: 2 * other[c] - fixed[c] for c in "xy"}, abs=2)
        box = page.locator("#canvas").bounding_box()
        page.mouse.down()
        page.mouse.move(box["x"] + fixed["x"] + 30, box["y"] + fixed["y"], steps=2)
        page.mouse.up()
        assert dot_of(page, 1)["x"] == pytest.approx(fixed["x"] + 30, abs=2)
        assert page.is_hidden("#detail")
        page.click("#zoom-reset")
        assert dot_of(page, 2) == pytest.approx(other)


def test_text_stays_text_on_a_narrow_screen(show):
    texts = [*HOSTILE, "w" * 500]
    run = planted(np.arange(len(texts)), [range(len(texts))], texts=texts)
    with show(run, width=360, has_touch=True) as page:
        listed(page)
        page.fill("#search", "</script>")
        assert listed(page) == [0]
        page.fill("#search", "")
        for cluster, text in enumerate([*HOSTILE[:-1], r"\x1b[2J\x9b\x07 \u202e", "w" * 200]):
            page.tap("#canvas", position=dot_of(page, cluster))
            assert text in page.inner_text("#detail")
            assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert (
            page.title() == "distlm: Data in memory" and not page.locator("#explorer img").count()
        )


def test_in_a_notebook_two_reports_work_side_by_side(browser, tmp_path):
    runs = planted(**topics()), distlm.load(ROOT / "tests/store/format_1/proteins")
    cells = "".join(run._repr_html_() for run in runs)
    (file := tmp_path / "notebook.html").write_text(f'<meta charset="utf-8">{cells}', "utf-8")
    with opened(browser, file) as page:
        for frame, run in zip(page.main_frame.child_frames, runs, strict=True):
            assert listed(frame) == list(range(run.k))
            frame.locator(ROWS).nth(1).press("Enter")
            assert run.representatives[1] in frame.inner_text("#detail")


def test_a_page_that_would_be_too_large_keeps_the_largest_clusters(show, monkeypatch):
    monkeypatch.setattr(payload, "_MOST_BYTES", 60_000)
    monkeypatch.setattr("distlm.report.layout._MOST_LANDMARKS", 50)
    shape = ring(2000)
    with show(planted(**shape, texts=sentences(len(shape["homes"]), 12))) as page:
        assert listed(page) == list(range(100))
        assert len(page.text_content("#data")) <= 80_000
        assert "largest of 2,000 clusters" in page.inner_text("#count")
        page.locator(ROWS).nth(99).click()
        assert "distlm describe OUT --level 2000 --cluster 99" in page.inner_text("#detail")
        page.wait_for_selector(f"{ROWS}[data-cluster='199']")


def test_assigned_data_lists_its_own_largest_cluster_first(show):
    run = distlm.cluster(np.repeat([[0.0], [9.0]], [20, 10], axis=0), 2)
    with show(run.assign(np.array([[9.0]]))) as page:
        assert listed(page) == [1, 0]
        page.click("#canvas", position=dot_of(page, 1))
        assert "1 record, 100.0% of all" in page.inner_text("#detail")


def test_proteins_are_drawn_as_bars_with_their_domains(show, tmp_path):
    proteins = modular_proteins(n=30, k=3)[0]
    ids = [f"<b>{i}" for i in range(len(proteins))]
    run = distlm.cluster(write_fasta(tmp_path / "in.fa", proteins, ids), domains=True)
    first = run.representatives[0]
    own = [it for it in run.domains().to_pylist() if it["id"] == first]
    with show(run) as page:
        page.click(ROWS)
        bar = page.locator(".protein").first
        assert bar.locator("> span").inner_text() == first
        assert bar.locator(".domain").all_inner_texts() == [str(it["family"]) for it in own]
        chain, last = (bar.locator(name).last.bounding_box() for name in (".chain", ".domain"))
        start = (last["x"] - chain["x"]) / chain["width"] * len(proteins[ids.index(first)])
        assert start == pytest.approx(own[-1]["start"], abs=2)
        assert f"Family {own[0]['family']} (" in page.inner_text("#detail")
