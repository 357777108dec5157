import pytest

from xemos.inputs.units import conversion, same_units


@pytest.mark.parametrize(
    "spellings",
    [
        ["m/s", "m s-1", "m s**-1", "m.s^-1", "metres per second", "m s⁻¹"],
        ["W/m2", "W m-2", "W m**-2", "W/m²", "watts/m^2", "W/(m2)"],
        ["kg m-2 s-1", "kg/(m**2 s)", "mm/s"],
        ["degC", "°C", "Celsius", "degrees C", "degree_Celsius"],
        ["mm", "kg m-2", "kg/m2"],
        ["K", "kelvin", None, ""],
    ],
)
def test_spellings_of_one_unit(spellings):
    assert all(same_units(spellings[0], other) for other in spellings)


@pytest.mark.parametrize(
    "pair",
    [
        ("K", "degC"),
        ("m s-1", "km/h"),
        ("m", "mm"),
        ("Pa", "hPa"),
        ("1", "%"),
        ("mm/3h", "mm/h"),
        ("m s-1", "m s"),
        ("kg m-2", "kg m-2 s-1"),
        ("0.1 mm", "mm"),
    ],
)
def test_different_units(pair):
    assert not same_units(*pair)


@pytest.mark.parametrize(
    ("glued", "apart"),
    [("kgm-2", "mm"), ("kgm-2s-1", "mm/s"), ("mmh-1", "mm/h"), ("ms**-1", "m/s"), ("cms", "m3/s")],
)
def test_symbols_may_be_written_without_spaces(glued, apart):
    assert same_units(glued, apart)


@pytest.mark.parametrize(
    ("units", "millimetres"),
    [
        (".1 mm", 0.1),
        (".01 in", 0.254),
        ("10-3 m", 1),
        ("10+1 mm", 10),
        ("1E-3 m", 1),
        ("10^-12 km", 1e-6),
        ("m 10**-3", 1),
        ("0.3048006 m", 304.8006),
    ],
)
def test_a_factor_is_read_as_udunits_reads_it(units, millimetres):
    assert conversion(units, "mm") == pytest.approx((millimetres, 0), rel=1e-12)


@pytest.mark.parametrize("units", ["K @ 273.15", "K + 10", "K - 273.15", "-1 K", "1,5 K", "2-3 K"])
def test_a_sign_or_an_origin_is_never_passed_over(units):
    assert conversion(units, "K") is None
    assert not same_units(units, "K")
    assert same_units(units, units)
