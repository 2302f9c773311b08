"""Every public name explains its parameters, and has an example that holds."""

import doctest
import inspect

import pytest

import sthpc
import sthpc.methods

PUBLIC = [
    pytest.param(getattr(package, name), id=name)
    for package in (sthpc, sthpc.methods)
    for name in package.__all__
    if name != "__version__"
]


@pytest.mark.parametrize("public", PUBLIC)
def test_its_examples_hold(public, cli):
    names = vars(inspect.getmodule(public))
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(public, globs=dict(names)):
        runner.run(test)
    assert runner.tries > 0
    assert runner.failures == 0


@pytest.mark.parametrize("public", PUBLIC)
def test_its_parameters_are_explained(public):
    if inspect.isclass(public) and issubclass(public, Exception):
        parameters = []
    else:
        public = getattr(public, "from_settings", public)
        parameters = list(inspect.signature(public).parameters)
    explanation = inspect.getdoc(public).split(">>>")[0]
    assert [name for name in parameters if name not in explanation] == []
