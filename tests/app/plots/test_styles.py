import pytest

from dualwave.app.plots.styles import STYLES, class_names, colour_map, is_cloud, style_for
from dualwave.processor.fields import FIELDS, Target


def test_every_field_has_a_style():
    assert set(STYLES) == set(FIELDS)


@pytest.mark.parametrize("cloud", [False, True])
def test_every_style_can_be_drawn(cloud):
    for name in STYLES:
        style = style_for(name, cloud)
        low, high = style.limits
        assert colour_map(style.colour_map).N, name
        assert low < high and (low > 0 or not style.log), name
        assert style.colour_map != "balance" or low == -high, name


def test_each_class_has_a_name_and_a_colour_of_its_own():
    style = style_for("target_classification", cloud=True)
    names = class_names("target_classification")
    assert style.limits == (-0.5, len(names) - 0.5)
    assert len(set(colour_map(style.colour_map).colors)) == len(names)
    assert names[Target.INSECTS] == "Insects"


def test_an_unknown_field_takes_its_limits_from_the_data():
    style = style_for("snow_rate", cloud=False)
    assert (style.label, style.limits) == ("Snow rate", None)


def test_the_retrieval_decides_between_cloud_and_rain_and_then_the_frequencies():
    def retrieved_as(kind):
        return {"liquid_water_content": {"water_kind": kind}}

    assert is_cloud(retrieved_as("cloud"), (2.8, 9.4))
    assert not is_cloud(retrieved_as("rain"), (35.0, 94.0))
    assert is_cloud({}, (None, 94.0))
    assert not is_cloud({"liquid_water_content": {}}, (2.8, 9.4))
