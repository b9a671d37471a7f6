import doctest

import numpy as np
import pytest

import mlpws


@pytest.mark.parametrize("name", mlpws.__all__)
def test_every_public_name_has_an_example_that_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest(
        getattr(mlpws, name).__doc__, {"mlpws": mlpws, "np": np}, name, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(test)
    assert (failed, attempted > 0) == (0, True)
