import pytest


@pytest.fixture(scope="session")
def model(evaluation):
    """The file of the default oracle."""
    return evaluation.trained.oracles["blend"]
