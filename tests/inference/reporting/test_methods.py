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
