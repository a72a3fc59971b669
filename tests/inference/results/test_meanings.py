"""What each row of a result means."""

import pytest
from reference import DATA

from jaxsfs.inference import load
from jaxsfs.inference.models._histories import lone_models
from jaxsfs.inference.models._splits import BASES, MODIFIERS, fault_of, split_model
from jaxsfs.inference.results._meanings import parameter_meanings, tables_of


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
    assert [key for table in tables_of(load(DATA / name)) for key in table.rows if not table.meanings.get(key)] == []
