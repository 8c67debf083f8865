import pytest


@pytest.fixture(autouse=True)
def _product_forms_only(without_factor):
    """The tests here are of the product forms."""
