"""`help()` is enough to use each public name, and its examples are true."""

import doctest
import inspect
import re
from dataclasses import fields, is_dataclass

import pytest

import gark_fem
from gark_fem import methods
from gark_fem.jobs.prepare import Options

PUBLIC = {
    name: item
    for module in (gark_fem, methods)
    for name in module.__all__
    if callable(item := getattr(module, name))
}


def described(item):
    """The names that head an entry of a NumPy-style section."""
    entries = re.findall(r"^(\w[\w, ]*) : ", inspect.getdoc(item), re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_member_is_described(name):
    item = PUBLIC[name]
    if inspect.isfunction(item):
        wanted = set(inspect.signature(item).parameters)
        if "options" in wanted:
            wanted = wanted - {"options"} | set(Options.__annotations__)
        assert described(item) == wanted
        assert "\nReturns\n---" in inspect.getdoc(item)
        assert "\nRaises\n---" in inspect.getdoc(item) or not wanted
    elif is_dataclass(item):
        known = set().union(*(described(base) for base in item.__mro__[:-1]))
        assert {field.name for field in fields(item)} - known <= {"partition"}


@pytest.mark.parametrize("name", PUBLIC)
def test_the_examples_hold(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(examples)
    assert outcome.attempted and not outcome.failed
