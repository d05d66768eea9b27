import pytest
from hypothesis import settings

from grqtst_ase.driver import surveying

from . import SURVEYED_UP_TO

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def surveyed(monkeypatch):
    monkeypatch.setattr(surveying, "MOST_BEFORE_SAMPLING", SURVEYED_UP_TO)
