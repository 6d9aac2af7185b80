import pytest

from bayesmethane.messages import AT_TERMINAL


@pytest.fixture
def at_terminal():
    """Messages name options as flags."""
    before = AT_TERMINAL.set(True)
    yield
    AT_TERMINAL.reset(before)
