import pytest

from dualwave.processor import InputError, Settings
from dualwave.processor.settings import KEYS


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"chain.dwel_s": 1}, "did you mean chain.dwell_s"),
        ({"chain.dwell_s": 0}, "chain.dwell_s = 0: should be greater"),
        ({"chain.dwell_s": "soon"}, "chain.dwell_s = 'soon'"),
        ({"chain.dwell_s": True}, "not a switch"),
        ({"chain.delay_m": float("nan")}, "chain.delay_m = nan"),
        ({"chain.accumulate_m": -1}, "chain.accumulate_m = -1"),
        ({"chain.dwell_s": 1, "chain.dwell_deg": 1}, "chain: set dwell_s or dwell_deg, not both"),
        ({"long.frequency_ghz": 2.8e9}, "long.frequency_ghz = 28"),
        ({"water.relation": "ohio\n"}, "'illinois'"),
        ({"water.k": 2}, "k and b together"),
        ({"water.k": 2, "water.b": 1, "water.relation": "illinois"}, "not both"),
        ({"contours.levels": [2, 1]}, "positive and rising"),
        ({"contours.levels": [0, 1]}, "positive and rising"),
        ({"contours.levels": []}, "contours.levels"),
        ({"contours.levels": [1, "x"]}, "contours.levels"),
        ({"contours.levels": ["x", float("nan")]}, "string as a number$"),
        ({"single_band.coefficient": 0}, "'drizzle', or should be greater than or equal"),
        ({"long.k_squared": "frezing"}, "a number, or should be 'freezing' or 'local'$"),
        ({"long.k_squared": 2, "short.k_squared": "x"}, "to 1, or should be '[a-z' ]*$"),
    ],
)
def test_a_bad_setting_gives_one_line_that_names_it(values, message):
    with pytest.raises(InputError, match=message) as error:
        Settings.of(values)
    assert str(error.value).isprintable()


def test_every_setting_has_a_default_and_a_meaning():
    assert Settings.of({}) == Settings()
    assert all(setting.description for setting in KEYS.values())


@pytest.mark.parametrize("port", [9100, "9100"])
def test_a_port_may_be_a_number(port):
    assert Settings.of({"daemon.metrics": port}).daemon.metrics == "9100"


def test_a_choice_may_be_in_any_case_but_a_name_keeps_its_own():
    values = {"water.relation": "Illinois", "long.units": "dbz", "long.k_squared": "LOCAL"}
    settings = Settings.of(values | {"long.variable": "Linear"})
    assert (settings.water.relation, settings.long.units) == ("illinois", "dBZ")
    assert (settings.long.k_squared, settings.long.variable) == ("local", "Linear")
