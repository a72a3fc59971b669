"""Every public name says what it returns, and has an example that is right."""

import doctest
import inspect
import re
from functools import cached_property
from importlib import import_module

import jax
import pytest

PACKAGES = ("jaxsfs", "jaxsfs.dfe", "jaxsfs.theory", "jaxsfs.inference", "jaxsfs.inference.plot")


def public_callables():
    """Every public function and class, by its full name."""
    callables = {}
    for package in map(import_module, PACKAGES):
        for name in package.__all__:
            member = getattr(package, name)
            if callable(member):
                callables[f"{package.__name__}.{name}"] = member
    return callables


PUBLIC = public_callables()
DFE_AND_THEORY = [name for name in PUBLIC if name.startswith(("jaxsfs.dfe.", "jaxsfs.theory."))]


def methods_of(public):
    """A class's public methods and properties, but for those inherited from a public class or another library."""
    if not inspect.isclass(public):
        return {}

    methods = {}
    # From the most distant base on, so that a method replaces the one that it overrides.
    for owner in reversed(public.__mro__):
        is_private_base = owner.__module__.startswith("jaxsfs") and owner not in PUBLIC.values()
        if owner is not public and not is_private_base:
            continue
        for name, member in vars(owner).items():
            is_method = inspect.isroutine(member) or isinstance(member, property | cached_property)
            if is_method and not name.startswith("_"):
                methods[name] = getattr(member, "__func__", member)  # unwraps a classmethod
    return methods


def missing_sections(documented):
    """The required sections that a docstring lacks."""
    docstring = inspect.cleandoc(documented.__doc__ or "")
    missing = []
    if not re.search(r"^Returns:\n +\S", docstring, re.MULTILINE):
        missing.append("Returns:")
    if not re.search(r"^Examples?:\n.*>>> ", docstring, re.MULTILINE | re.DOTALL):
        missing.append("Example:")
    return missing


def doctest_failures(name, documented, scope):
    """The report of doctest on a docstring's examples, which is empty if they are right."""
    parser = doctest.DocTestParser()
    examples = parser.get_doctest(documented.__doc__ or "", globs=dict(scope), name=name, filename=None, lineno=None)
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    report = []
    with jax.enable_x64(True):
        runner.run(examples, out=report.append)
    return "".join(report)


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_says_what_it_returns_and_has_an_example(name):
    assert missing_sections(PUBLIC[name]) == []


@pytest.mark.parametrize("name", DFE_AND_THEORY)
def test_so_does_each_method_of_the_distributions_and_the_theory(name):
    for method_name, method in methods_of(PUBLIC[name]).items():
        assert missing_sections(method) == [], method_name


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_give_what_they_show(name, tmp_path, monkeypatch):
    public = PUBLIC[name]
    documented = {name: public}
    for method_name, method in methods_of(public).items():
        documented[f"{name}.{method_name}"] = method

    # An example may use the function or class that it documents without importing it.
    short_name = name.rpartition(".")[2]
    scope = {short_name: public}
    for title, member in documented.items():
        folder = tmp_path / title
        folder.mkdir()
        monkeypatch.chdir(folder)
        failures = doctest_failures(title, member, scope)
        if failures:
            pytest.fail(failures, pytrace=False)


def test_a_missing_section_and_a_wrong_example_are_noticed():
    def double(x):
        """Example:
        >>> double(2)
        5
        """
        return 2 * x

    assert missing_sections(double) == ["Returns:"]
    assert "Got:\n    4" in doctest_failures("double", double, {"double": double})
