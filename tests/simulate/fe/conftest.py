import pytest


@pytest.fixture(scope="module", autouse=True)
def _on_given_cells(on_given_cells):
    """These tests are about the elements and the solvers, and not about the choice of the cells."""
