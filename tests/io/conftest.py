import pytest


@pytest.fixture
def write(tmp_path):
    """Write text or bytes, exactly as given, and return the path."""

    def write(content, name="data.csv"):
        path = tmp_path / name
        path.parent.mkdir(exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def scenario():
    """A small valid scenario, as a mapping."""
    tier = {"density": 1e-5, "power": 1.0, "sir_threshold": 1.0, "cache": 1}
    return {
        "problem": "multitier",
        "path_loss_exponent": 4.0,
        "popularity": {"values": [3, 2, 1]},
        "tiers": [tier, dict(tier)],
    }


@pytest.fixture
def scenario_text():
    """A small valid scenario, as TOML, whose popularity is `data.csv`."""
    return (
        'problem = "multitier"\npath_loss_exponent = 4.0\n\n[popularity]\nrequests = "data.csv"\n\n'
        "[[tiers]]\ndensity = 1e-5\npower = 1.0\nsir_threshold = 1.0\ncache = 1\n"
    )
