"""The report's page, and its paragraph of methods."""

import html
import re
import shutil
from dataclasses import replace

import pytest
from fits import in_the_browser
from reference import DATA

from jaxsfs.inference import load
from jaxsfs.inference.reporting._methods import methods_of
from jaxsfs.inference.storage._stored import save

LABEL, CLASS = "<script>alert(1)</script>", r"<i>$\no{$</i>"


@pytest.fixture(scope="module")
def fitted():
    return load(DATA / "stored-fit")


@pytest.fixture(scope="module")
def posterior():
    return load(DATA / "stored-posterior")


def undetermined(rows, *names):
    return rows | {name: replace(rows[name], se=None, interval=None, determined=False) for name in names}


def test_chromium_shows_the_figures_and_labels_with_no_error_or_request(posterior, tmp_path):
    source = shutil.copy(DATA / "unfolded.fs", tmp_path / "a&amp;b{{ 1 }}.fs")
    posterior.save(tmp_path / "out", inputs=source)
    alone = shutil.move(tmp_path / "out" / "report.html", tmp_path / "alone.html")
    texts, widths = in_the_browser(alone, ("header", "#warnings", "#estimates", "#methods", "#inputs"))
    assert list(widths) == ["fit", "sizes", "selection", "pairs"]
    assert min(widths.values()) > 500
    assert LABEL in texts["header"]
    assert "NOT CONVERGED" in texts["header"]
    assert all(note in texts["#warnings"] for note in posterior.warnings)
    assert all(name in texts["#estimates"] for name in [*posterior.parameters, *posterior.real_units])
    assert CLASS in texts["#methods"]
    assert source.name in texts["#inputs"]


def test_the_page_gives_no_number_for_what_is_not_determined(fitted, tmp_path):
    result = replace(fitted, parameters=undetermined(fitted.parameters, "nu"), data=None, expected=None)
    result.save(tmp_path)
    page = html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))
    rows = {name: re.findall("<td>(.*?)</td>", row) for name, row in re.findall('"row">(.*?)</th>(.*)', page)}
    assert rows["nu"] == ["", "", "not determined"]
    assert rows["tau"] == ["0.2301", "0.0117", "0.2083 to 0.2542"]
    assert "The data did not determine nu, for which we give no estimate." in page
    assert load(tmp_path) == result


def test_the_methods_say_what_was_done_and_nothing_else(fitted, posterior):
    linked = replace(fitted, two_step=True, bootstraps=50, interval_method="godambe", units=None)
    texts = [methods_of(result, "0.1.0") for result in (fitted, linked, posterior)]
    claims = {
        "1 frequency class masked": [True, True, True],
        "fitted jointly": [True, False, True],
        "neutral sites were fitted first": [False, True, False],
        "Godambe information of 50": [False, True, False],
        "too narrow if sites are linked": [True, False, True],
        "29 years per generation": [True, False, True],
        "2 chains of NumPyro's No-U-Turn sampler, keeping 30 draws from each after 150": [False, False, True],
        "did not pass its checks": [False, False, True],
    }
    assert {claim: [claim in text for text in texts] for claim in claims} == claims


def test_a_notebook_shows_the_table_and_runs_no_label(fitted):
    shown = fitted._repr_html_()
    assert "0.2083 to 0.2542" in shown
    assert "<i>" not in shown


def test_figures_come_as_pdf_and_svg_and_go_with_their_result(fitted, tmp_path):
    replace(fitted, selected={}).save(tmp_path, figures=["pdf", "svg"])
    assert (tmp_path / "sizes.pdf").read_bytes().startswith(b"%PDF")
    assert ">years ago</text>" in (tmp_path / "sizes.svg").read_text(encoding="utf-8")
    save(fitted, tmp_path, (), with_report=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["history.yaml", "result.json", "sizes.csv"]
    with pytest.raises(ValueError, match="cannot be written as 'eps'"):
        fitted.save(tmp_path, figures="eps")
