"""What a result gives a reader: tables, meanings, figures and methods."""

import csv
import subprocess
import sys
from dataclasses import replace

import demes
import numpy as np
import pytest
from reference import DATA, ROOT
from ruamel.yaml import YAML

import jaxsfs
from jaxsfs.inference import Estimate, load
from jaxsfs.inference.likelihood._replicates import blocks_of
from jaxsfs.inference.models._histories import lone_models
from jaxsfs.inference.models._splits import BASES, MODIFIERS, fault_of, split_model
from jaxsfs.inference.reporting._methods import methods_of, references_in
from jaxsfs.inference.results._meanings import parameter_meanings, tables_of
from jaxsfs.inference.results._wording import cells
from jaxsfs.inference.storage._stored import save

CLASS = r"<i>$\no{$</i>"


@pytest.fixture(scope="module")
def fitted():
    return load(DATA / "stored-fit")


def table_of(result, folder):
    save(result, folder, (), with_report=False)
    with (folder / "sizes.csv").open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_the_table_of_sizes_runs_from_todays_to_the_ancestors(fitted, tmp_path):
    named = replace(fitted, data=replace(fitted.data, label="=Cape Town"))
    rows, real = table_of(named, tmp_path), fitted.real_units
    for row in rows:
        is_recent = float(row["years"]) < real["tau_years"].estimate
        assert float(row["individuals"]) == pytest.approx(real["nu_individuals" if is_recent else "N0"].estimate)
        assert float(row["years"]) == pytest.approx(29 * float(row["generations"]))
        assert float(row["individuals_low"]) < float(row["individuals"]) < float(row["individuals_high"])
    assert [rows[k]["seen"] for k in (0, 80, -1)] == ["false", "true", "false"]
    assert rows[0]["population"] == "'=Cape Town"
    (deme,) = demes.load(tmp_path / "history.yaml").demes
    assert (deme.name, deme.description) == ("_Cape_Town", "=Cape Town")


def test_each_population_has_the_sizes_and_intervals_of_its_rows(tmp_path):
    result = load(DATA / "stored-joint-fit")
    rows = table_of(result, tmp_path)
    for name, key in zip(result.data.labels, ("nu1", "nu2"), strict=True):
        own, row = [row for row in rows if row["population"].lstrip("'") == name], result.parameters[key]
        assert [float(own[k]["time"]) for k in (0, -1)] == [0, result.parameters["tau"].estimate]
        assert [float(own[0][column]) for column in ("size", "low", "high")] == [row.estimate, *row.interval]


def test_figures_come_as_pdf_and_svg_and_go_with_their_result(fitted, tmp_path):
    replace(fitted, selected={}).save(tmp_path, figures=["pdf", "svg"])
    assert (tmp_path / "sizes.pdf").read_bytes().startswith(b"%PDF")
    assert ">years ago</text>" in (tmp_path / "sizes.svg").read_text(encoding="utf-8")
    save(fitted, tmp_path, (), with_report=False)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["history.yaml", "result.json", "sizes.csv"]
    with pytest.raises(ValueError, match="cannot be written as 'eps'"):
        fitted.save(tmp_path, figures="eps")


def test_every_parameter_of_every_named_model_has_a_meaning_of_its_own():
    names = [f"{base}{extra}" for base in BASES for extra in ("", *(f"+{key}" for key in MODIFIERS))]
    models = list(lone_models(20).values())
    for populations in (("A", "B"), ("A", "B", "C")):
        possible = (name for name in names if not fault_of(name, len(populations)))
        models += [split_model(name, populations) for name in possible]
    for model in models:
        words = parameter_meanings(model)
        assert len({words[name] for name in model.kinds}) == len(model.kinds), model.name
    words = parameter_meanings(split_model("secondary-contact", ("A", "B")))
    assert words["m12"].startswith("share of A replaced from B")
    assert words["tau1"].endswith("without migration")


@pytest.mark.parametrize("name", ["stored-fit", "stored-posterior", "stored-joint-fit"])
def test_no_row_lacks_its_meaning(name):
    assert [key for own in tables_of(load(DATA / name)) for key in own.rows if not own.meanings.get(key)] == []


def test_a_notebook_shows_the_table_and_runs_no_label(fitted):
    shown = fitted._repr_html_()
    assert "0.2083 to 0.2542" in shown
    assert "<i>" not in shown


def test_a_frame_gives_no_estimate_that_the_table_withholds(fitted):
    loose = Estimate(5e5, None, None, determined=False, limits=(25.0, None))
    frame = replace(fitted, parameters=fitted.parameters | {"nu": loose}).to_frame()
    np.testing.assert_array_equal(frame.loc["nu", ["estimate", "low", "high"]].to_numpy(float), [np.nan, 25, np.nan])
    assert frame.loc[f"{CLASS}.omega_na", "estimate"] == fitted.selected[CLASS].summaries["omega_na"].estimate


def test_large_numbers_are_rounded_to_their_error(fitted):
    row = Estimate(162_323.0, 9_480.0, (12.3, 182_009.0))
    assert cells(fitted, row) == ["162,300", "9,500", "12 to 182,000"]


def test_the_methods_give_the_projection_the_blocks_and_what_they_cite(fitted):
    options = fitted.options | {"blocks": "40 blocks of 500,000 bases"}
    data = replace(fitted.data, projected=True)
    linked = replace(fitted, data=data, options=options, bootstraps=100, interval_method="godambe")
    text, plain = (methods_of(own, "0.2.0") for own in (linked, replace(fitted, selected={})))
    assert "neutral sites to n = 12" in text
    assert "100 bootstrap replicates, resampled from 40 blocks of 500,000 bases" in text
    assert [own.split()[0] for own in references_in(text)] == ["Coffman", "Evans", "Sawyer"]
    assert [own.split()[0] for own in references_in(plain)] == ["Evans", "Sawyer"]


def test_the_module_is_the_command_and_its_replicates_name_their_blocks(tmp_path):
    lines = ["##fileformat=VCFv4.2", "#CHROM POS ID REF ALT QUAL FILTER INFO FORMAT a b"]
    lines += [f"1 {place} . A T . PASS AA=A GT 0/1 0/0" for place in (5, 1005, 2005)]
    (tmp_path / "a.vcf").write_text("\n".join(lines).replace(" ", "\t") + "\n")
    words = "-m jaxsfs vcf a.vcf --bootstraps 10 --block-size 1000 -o a.fs"
    subprocess.run([sys.executable, *words.split()], cwd=tmp_path, check=True, capture_output=True)
    assert blocks_of(tmp_path / "bootstrap-a") == "3 blocks of 1,000 bases"


def test_the_citation_is_of_this_version():
    assert YAML(typ="safe").load(ROOT / "CITATION.cff")["version"] == jaxsfs.__version__
