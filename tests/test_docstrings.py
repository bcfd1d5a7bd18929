"""Every public name has a numpydoc docstring that is complete, and an example that runs."""

import doctest
import importlib
import inspect
import pydoc
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpydoc.validate import validate
from surface import MODULES

import thoi_fast as tf

# An extended summary and "See Also" are optional, and a summary starts beside the quotes.
OPTIONAL = {"ES01", "SA01", "GL01"}
MADE_FOR_USERS = ("Datasets", "SweepResult", "Significance", "Histogram")  # who never construct one


def public_objects():
    found = {}
    for module in (importlib.import_module(f"thoi_fast{path}") for path in MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isfunction(value) or inspect.isclass(value):
                found.setdefault(value, f"{module.__name__}.{name}")
    for owner, path in [(value, path) for value, path in found.items() if inspect.isclass(value)]:
        for name, member in inspect.getmembers(owner, inspect.isroutine):
            is_ours = (getattr(member, "__module__", None) or "").startswith("thoi_fast")
            if is_ours and not name.startswith("_"):
                found.setdefault(member, f"{path}.{name}")
    return [pytest.param(value, path, id=path) for value, path in found.items()]


@pytest.mark.parametrize(("value", "path"), public_objects())
def test_the_docstring_is_complete_and_its_example_runs(value, path, tmp_path, monkeypatch):
    allowed = OPTIONAL | ({"PR01"} if path.endswith(MADE_FOR_USERS) else set())
    assert not [error for error in validate(path)["errors"] if error[0] not in allowed]
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(value), {}, path, None, 0)
    with warnings.catch_warnings():
        outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    plt.close("all")
    assert outcome.attempted and not outcome.failed
    assert len(pydoc.render_doc(value, renderer=pydoc.plaintext).splitlines()[2]) < 450


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: tf.sweep(X, thread=1), r"^sweep\(\) got .* 'thread'. Did you mean 'threads'"),
        (lambda X: tf.prepare(X, shrink=0.1), r"^prepare\(\) got .* Did you mean 'shrinkage'"),
        (lambda X: tf.hoi.Oinfo(X).fit(bins=3), r"^fit\(\) got .* Did you mean 'n_bins'"),
    ],
)
def test_a_misspelt_keyword_is_refused_by_the_function_that_was_called(call, message):
    with pytest.raises(TypeError, match=message):
        call(np.eye(4))
