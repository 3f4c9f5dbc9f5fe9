"""What `help` says of each public call is complete, and its examples give what they show."""

import doctest
import inspect
import re
import shutil
import warnings
from pathlib import Path

import pytest

import simrtd

PUBLIC = {name: getattr(simrtd, name) for name in simrtd.__all__ if callable(getattr(simrtd, name))}
FUNCTIONS = [name for name, each in PUBLIC.items() if inspect.isfunction(each)]


def examples_of(name):
    return doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {"simrtd": simrtd}, name, None, None)


@pytest.fixture(autouse=True)
def among_the_examples(tmp_path, monkeypatch):
    shutil.copytree(Path(__file__).parents[1] / "scenarios", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("name", [name for name in PUBLIC if name in FUNCTIONS or examples_of(name).examples])
def test_the_examples_give_what_they_show(name):
    warnings.simplefilter("ignore", simrtd.SimrtdWarning)
    examples, told = examples_of(name), []
    assert any(example.want for example in examples.examples), "no example shows a result"
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(examples, out=told.append).failed, "".join(told)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_help_gives_each_argument_with_a_type_and_the_errors(name):
    signature, text = inspect.signature(PUBLIC[name]), inspect.getdoc(PUBLIC[name])
    for argument in signature.parameters.values():
        assert str(argument.annotation) not in ("Any", "typing.Any", str(argument.empty)), argument
        assert argument.kind is argument.VAR_KEYWORD or re.search(rf"\b{argument.name}\b", text), argument
    assert signature.return_annotation is not signature.empty
    assert re.search(r"(Scenario|Data|Solver)Error", text)


def test_a_warning_points_at_the_line_of_the_call():
    scenario = {
        "feeds": {"feed": {"flow": 1}},
        "compartments": {"tube": {"type": "gaussian", "volume": 1, "peclet": 60}},
        "flows": ["feed -> tube -> outlet"],
    }
    with pytest.warns(simrtd.SimrtdWarning) as given:
        line = inspect.currentframe().f_lineno + 1
        simrtd.run(scenario)
    assert {(each.filename, each.lineno) for each in given} == {(__file__, line)}
