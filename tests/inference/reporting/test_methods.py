"""The paragraph of methods."""

import re
from dataclasses import replace

from reference import DATA

from jaxsfs.inference import load
from jaxsfs.inference.reporting._methods import methods_of, references_in


def test_every_work_that_is_cited_has_its_reference():
    posterior = load(DATA / "stored-posterior")
    options = posterior.options | {"looks_fixed": {"neutral": 12.0}}
    result = replace(posterior, options=options, bootstraps=100, interval_method="widened posterior")
    text = methods_of(result, version="0.3.0")

    years_cited = re.findall(r"[ (]((?:19|20)\d\d)[);]", text)
    assert "Tataru et al. 2017" in text
    assert len(references_in(text)) == len(years_cited)


def test_the_methods_give_the_projection_the_blocks_and_what_they_cite():
    fitted = load(DATA / "stored-fit")
    options = fitted.options | {"blocks": "40 blocks of 500,000 bases"}
    data = replace(fitted.data, projected=True)
    linked = replace(fitted, data=data, options=options, bootstraps=100, interval_method="godambe")
    text, plain = (methods_of(result, "0.2.0") for result in (linked, replace(fitted, selected={})))
    assert "neutral sites to n = 12" in text
    assert "100 bootstrap replicates, resampled from 40 blocks of 500,000 bases" in text
    assert [work.split()[0] for work in references_in(text)] == ["Coffman", "Evans", "Sawyer"]
    assert [work.split()[0] for work in references_in(plain)] == ["Evans", "Sawyer"]
