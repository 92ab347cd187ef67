"""Every public name has a numpydoc docstring that matches its signature, and its examples run."""

import dataclasses
import doctest
import inspect

import matplotlib
import pytest
from matplotlib import pyplot
from numpydoc.docscrape import NumpyDocString

import pysindy_csmio
from pysindy_csmio._estimators.views import view

matplotlib.use("Agg")


def members(cls):
    """Methods and properties that the package defines. scikit-learn plants some of its own."""
    for name in dir(cls):
        if name.startswith("_") and name != "__call__":
            continue
        owner = next(base for base in cls.__mro__ if name in vars(base))
        member = vars(owner)[name]
        is_code = inspect.isfunction(member) or isinstance(member, classmethod | property | view)
        if is_code and owner.__module__.startswith("pysindy_csmio"):
            yield name, getattr(cls, name)


def public_objects():
    for name in pysindy_csmio.__all__:
        public = getattr(pysindy_csmio, name)
        yield name, public
        if inspect.isclass(public):
            yield from ((f"{name}.{inner}", member) for inner, member in members(public))


PUBLIC = dict(public_objects())
CALLABLES = [name for name, public in PUBLIC.items() if callable(public)]
FUNCTIONS = [name for name in CALLABLES if not inspect.isclass(PUBLIC[name])]
WITH_EXAMPLES = [name for name, public in PUBLIC.items() if ">>>" in (public.__doc__ or "")]
# Users read these, and never make them.
RESULT_TYPES = ["EquationResult", "Forecast", "Rival", "SizeResult", "Summary"]


def parsed(name):
    """Its own docstring: `inspect.getdoc` would fall back on one that is inherited."""
    return NumpyDocString(inspect.cleandoc(PUBLIC[name].__doc__ or ""))


def listed(name, section):
    entries = parsed(name)[section]
    assert all(entry.desc for entry in entries)
    return [word.strip(" *") for entry in entries for word in entry.name.split(",")]


def test_inherited_members_and_views_are_checked():
    assert {"FieldSINDy.score", "FieldSINDy.states_", "ReactionLibrary.fit"} <= set(PUBLIC)


@pytest.mark.parametrize("name", PUBLIC)
def test_summary_is_one_line(name):
    summary = parsed(name)["Summary"]
    assert len(summary) == 1 and summary[0].endswith(".")


@pytest.mark.parametrize("name", [name for name in CALLABLES if name not in RESULT_TYPES])
def test_parameters_match_the_signature(name):
    public = PUBLIC[name]
    is_warning = public is pysindy_csmio.CSMIOWarning
    parameters = [] if is_warning else inspect.signature(public).parameters
    assert listed(name, "Parameters") == [word for word in parameters if word != "self"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_what_is_returned_is_described(name):
    returned = inspect.signature(PUBLIC[name]).return_annotation
    assert parsed(name)["Returns"] or str(returned) in ("None", "NoReturn")


@pytest.mark.parametrize("name", RESULT_TYPES)
def test_results_describe_their_fields(name):
    cls = PUBLIC[name]
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
    else:
        fields = getattr(cls, "_fields", [])
    assert {field for field in fields if field[0] != "_"} <= set(listed(name, "Attributes"))


@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_run(name):
    test = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, {}, name, None, None)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.NORMALIZE_WHITESPACE)
    outcome = runner.run(test, out=report.append)
    pyplot.close("all")
    assert outcome.attempted and not outcome.failed, "".join(report)
