"""Each public function and class has an example in its docstring, and those that need no file run."""

import doctest

import pytest

import sphygmo_edge
import sphygmo_host
import sphygmo_train

PACKAGES = (sphygmo_edge, sphygmo_host, sphygmo_train)
PUBLIC = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}


@pytest.mark.parametrize("name", [name for name, thing in PUBLIC.items() if callable(thing)])
def test_its_example_runs(name):
    example = doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, dict(PUBLIC), name, None, 0)
    assert "Example:" in PUBLIC[name].__doc__
    assert doctest.DocTestRunner().run(example).failed == 0
