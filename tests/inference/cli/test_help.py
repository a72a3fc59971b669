import re

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from jaxsfs.inference.cli._app import app

VERBS = list(get_command(app).commands)


def help_of(*words):
    result = CliRunner().invoke(app, [*words, "--help"], prog_name="jaxsfs", catch_exceptions=False)
    assert result.exit_code == 0
    return " ".join(re.sub(r"\x1b\[[\d;]*m|[│|]", " ", result.output).split())


@pytest.mark.parametrize("words", [[], *([verb] for verb in VERBS)], ids=["jaxsfs", *VERBS])
def test_help_names_no_python_type(words):
    text = help_of(*words)
    assert re.findall(r"<\w[^ >]*>|\b(?:BOOL|BOOLEAN|TEXT|INTEGER|FLOAT)\b", text) == []
    assert "--help -h Show this message" in text


def test_a_switch_stands_alone_and_an_option_names_its_value():
    text = help_of("fit")
    assert "--inbreeding Fit the inbreeding" in text
    assert "--folded --unfolded Whether" in text
    assert "--bound NAME=LOW:HIGH Bound" in text


@pytest.mark.parametrize(
    ("verb", "arguments"),
    [("fit", "DATA"), ("vcf", "FILE..."), ("batch", "[FILE...]"), ("simulate", "[NAME=VALUE...]")],
)
def test_the_usage_shows_which_arguments_may_be_repeated_or_left_out(verb, arguments):
    assert f"Usage: jaxsfs {verb} [OPTIONS] {arguments} " in help_of(verb)


def test_an_argument_keeps_its_help():
    assert "A spectrum in any known format." in help_of("show")
