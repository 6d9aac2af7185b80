"""One fit of `small_study`, for the tests in the group "population"."""

import pytest
from small_study import cohort

import bayesmethane as bm


@pytest.fixture(scope="session")
def table():
    return cohort()


@pytest.fixture(scope="session")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("kept")


@pytest.fixture(scope="session")
def fit(table, kept):
    options = {"seed": 1, "cores": 1, "keep": kept, "progress": False}
    return bm.fit_population(table, covariates=["treatment"], **options)
