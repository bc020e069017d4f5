"""Quantities in the field's units."""

import pytest
from pydantic import TypeAdapter, ValidationError

import cvxcache as cc
from cvxcache.schema import units


@pytest.mark.parametrize(
    ("kind", "text", "value"),
    [
        ("Watts", "46 dBm", 39.810717055349734),
        ("Watts", "-10 dBW", 0.1),
        ("Watts", "250mW", 0.25),
        ("Watts", "2 MW", 2e6),
        ("Watts", "3 µW", 3e-6),
        ("Hertz", "20 MHz", 20e6),
        ("Hertz", "1.5e1\xa0kHz", 15e3),
        ("Ratio", "-6 dB", 0.251188643150958),
        ("Ratio", "−10 dB", 0.1),
        ("Ratio", "25 %", 0.25),
        ("Decibels", "17 dBi", 17),
        ("Bits", "1 GB", 8e9),
        ("Bits", "1 Gb", 1e9),
        ("Bits", "1 GiB", 8 * 2**30),
        ("BitsPerSecond", "40 kbit/s", 4e4),
        ("BitsPerSecond", "2 Mbps", 2e6),
        ("BitsPerSecond", "2 MB/s", 16e6),
        ("PerSquareMetre", "500 /km2", 5e-4),
        ("PerSquareMetre", "500 / km²", 5e-4),
        ("PerSquareMetre", "500 km⁻²", 5e-4),
        ("Metres", "-1.5 km", -1500),
        ("Seconds", "20 ms", 0.02),
        ("Seconds", "2 min", 120),
    ],
)
def test_quantities_and_plain_numbers(kind, text, value):
    adapter = TypeAdapter(getattr(units, kind))
    assert adapter.validate_python(text) == pytest.approx(value, rel=1e-15, abs=0)
    assert adapter.validate_python(value) == value


@pytest.mark.parametrize(
    ("kind", "text", "message"),
    [
        ("Watts", "46 dB", "not a unit for a power"),
        ("Watts", "-174 dBm/Hz", "not a unit for a power"),
        ("Watts", "1 mw", "did you mean 'mW' or 'MW'"),
        ("Watts", "9999 dBm", "too large"),
        ("Watts", "nan W", "expected a power"),
        ("Watts", "46", "has no unit"),
        ("Bits", "1 gb", "did you mean 'GB' or 'Gb'"),
        ("Bits", "1,5 GB", "expected a size"),
        ("Bits", "1e999 GB", "too large"),
    ],
)
def test_doubtful_quantities_are_refused(kind, text, message):
    with pytest.raises(ValidationError, match=message):
        TypeAdapter(getattr(units, kind)).validate_python(text)


def test_units_and_plain_numbers_give_the_same_answer(scenario):
    scenario["tiers"][0] |= {"power": 10.0, "density": 5e-4, "sir_threshold": 0.1}
    plain = cc.solve(cc.load(scenario))
    scenario["tiers"][0] |= {"power": "40 dBm", "density": "500 /km2", "sir_threshold": "-10 dB"}
    assert cc.solve(cc.load(scenario)).objective == plain.objective
