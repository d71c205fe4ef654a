"""Every public function documents its parameters, has hints that resolve, and an example."""

import doctest
import inspect
import re
import typing

import pytest

import thalweg

FUNCTIONS = [f for name in thalweg.__all__ if inspect.isfunction(f := getattr(thalweg, name))]
pytestmark = pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__name__)


def test_the_example_gives_what_it_shows(function):
    (example,) = doctest.DocTestFinder().find(function, globs={})
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


def test_every_parameter_is_documented_and_has_a_hint(function):
    section = re.search(r"Parameters\n-+\n(.*?)\n\nReturns\n", inspect.getdoc(function), re.S)[1]
    documented = re.findall(r"\w+", " ".join(re.findall(r"^\S.*", section, re.M)))
    parameters = inspect.signature(function).parameters
    assert sorted(documented) == sorted(parameters)
    assert set(typing.get_type_hints(function)) == {*parameters, "return"}


def test_an_unknown_keyword_names_the_function(function):
    if function is thalweg.scipy_method:  # SciPy passes its options as keywords.
        with pytest.warns(thalweg.ThalwegWarning, match="colour"):
            function(lambda x: x @ x, [1], colour=1)
    else:
        with pytest.raises(TypeError, match=rf"^{function.__name__}\(\) got an .* 'colour'"):
            function(colour=1)
