import pytest


@pytest.fixture(autouse=True)
def _product_forms_only(request):
    """The tests here are of the product forms, apart from those of the chain at arrivals."""
    if request.path.name != "test_chain_at_arrivals.py":
        request.getfixturevalue("without_factor")
