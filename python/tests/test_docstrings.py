import doctest
import inspect

import numpy as np
import pytest
import spectral_gp


def defined_in(module):
    return [own for name, own in vars(module).items() if getattr(own, "__module__", "") == module.__name__]


def public():
    tops = [getattr(spectral_gp, name) for name in [*spectral_gp.__all__, "SpectralRegressor", "SpectralClassifier"]]
    tops += defined_in(spectral_gp.kernels) + defined_in(spectral_gp.dask)
    yield "spectral_gp", spectral_gp
    for top in tops:
        if (inspect.isclass(top) or inspect.isfunction(top)) and not top.__name__.startswith("_"):
            yield f"{top.__module__}.{top.__name__}", top
            for name, member in vars(top).items():
                function = getattr(member, "fget", None) or getattr(member, "func", member)
                if inspect.isfunction(function) and function.__module__ == top.__module__ and name[0] != "_":
                    yield f"{top.__name__}.{name}", function


@pytest.mark.filterwarnings("error::spectral_gp.SpectralWarning")
@pytest.mark.parametrize(("name", "item"), [pytest.param(name, item, id=name) for name, item in public()])
def test_each_public_docstring_has_an_example_that_runs(name, item, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        item.__doc__ or "", {"np": np, "spectral_gp": spectral_gp}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert attempted and not failed
