"""`help()` is enough: every public name lists its arguments, and its example runs."""

import doctest
import inspect
import pathlib
import pickle
import re

import numpy as np
import pytest
from matplotlib import pyplot

import cutplane
import goldstein

PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (cutplane, cutplane.plot, goldstein, goldstein.applications, goldstein.plot)
    for name in package.__all__
    if not inspect.ismodule(getattr(package, name))
}
# Its example needs torch, and runs with the extras.
NEEDS_AN_EXTRA = {"goldstein.minimize_module"}


def documented(text):
    """The names that head an entry of a numpydoc section."""
    heads = re.findall(r"^([*\w, ]+?)(?: :.*)?$", text.partition("\n---")[2], re.MULTILINE)
    return {name.strip("* ") for head in heads for name in head.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_every_argument_and_field_is_documented(name):
    target = PUBLIC[name]
    if inspect.isclass(target) and (issubclass(target, Exception | int) or target is cutplane.Body):
        assert inspect.getdoc(target)
        return
    public = {key for key in inspect.signature(target).parameters if not key.startswith("_")}
    assert public <= documented(inspect.getdoc(target))
    assert inspect.isclass(target) or ">>>" in target.__doc__
    methods = inspect.getmembers(target, inspect.isfunction) if inspect.isclass(target) else []
    for method in (method for key, method in methods if not key.startswith("_")):
        text = inspect.getdoc(method) or ""
        arguments = set(inspect.signature(method).parameters) - {"self"}
        assert text and arguments <= documented(text) | set(re.findall(r"`(\w+)`", text)), method


@pytest.mark.parametrize("name", sorted(PUBLIC.keys() - NEEDS_AN_EXTRA))
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    modules = [cutplane, goldstein, goldstein.applications, pathlib, pickle]
    names = {module.__name__.rpartition(".")[2]: module for module in modules} | {"np": np}
    for example in doctest.DocTestFinder().find(PUBLIC[name], name, globs=names):
        assert doctest.DocTestRunner().run(example).failed == 0
    pyplot.close("all")
