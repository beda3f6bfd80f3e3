"""Awkward input, of kinds that have tripped other radar software."""

from dataclasses import replace

import numpy as np
import pytest

from dualwave.processor import FIELDS, Flag, Gates, InputError, Pipeline, Pulses
from tests.processor.rig import (
    GATES,
    MS,
    START_NS,
    assert_same,
    fading,
    feed,
    gather,
    moments,
    process,
    pulses,
    ramp,
    settings_of,
    simulate,
    uniform,
)


def test_a_dwr_rising_2_db_a_km_is_1_db_a_km_one_way():
    [rays] = feed(zip(("long", "short"), ramp(1.0), strict=True))
    np.testing.assert_allclose(rays.fields["specific_attenuation"][0, 7:-7], 1, atol=1e-4)
    np.testing.assert_allclose(
        rays.fields["path_integrated_attenuation"][0], 0.25 * np.arange(64), atol=1e-3
    )
    assert "one-way" in FIELDS["specific_attenuation"].description.lower()
    for name, values in rays.fields.items():
        assert values.shape == ((1, 64) if FIELDS[name].per_gate else (1,))
        assert values.dtype == (np.int32 if name == "flags" else np.float32)


def test_a_short_band_that_sinks_into_noise_is_masked_with_no_runaway():
    sim = uniform(2.0, dbz=50, gates=Gates(1000, 125, 240))
    out = simulate(sim, 12.8, chain={"dwell_s": 0.064})
    snr_db = 95 - 4 * sim.long.gates.range_m / 1e3 - 20 * np.log10(sim.long.gates.range_m / 1e3)
    found = out["specific_attenuation"]
    assert not any(np.isinf(values).any() for values in out.values())
    assert np.isnan(found[:, snr_db < -6]).all()
    assert np.isfinite(found[:, 7:][:, snr_db[7:] > 10]).all()
    assert np.mean(out["flags"][:, snr_db < -20] & Flag.NO_ECHO_SHORT > 0) > 0.999
    # Of 2,000 independent windows, none should be 5 sd out.
    assert np.nanmax(np.abs(found - 2) / out["specific_attenuation_error"]) < 5


def test_miscalibration_is_not_attenuation():
    sim = uniform(0.0, short={"calibration_error_db": 5.0})
    out, true = simulate(sim, 1.0), simulate(uniform(0.0), 1.0)
    for name, shift in (("specific_attenuation", 0), ("dual_wavelength_ratio", -5)):
        np.testing.assert_allclose(out[name], true[name] + shift, atol=0.002)
    corrected = simulate(sim, 1.0, short={"calibration_db": -5})
    np.testing.assert_allclose(
        corrected["reflectivity_short"], true["reflectivity_short"], atol=0.002
    )


def test_what_lies_under_a_mask_does_not_matter():
    long, short = ramp(1.0)
    iq, outs = fading(100, 64), []
    for undetected in (0, 1e6):
        reflectivity, echo = np.ma.array(short.reflectivity, copy=True), np.ma.array(iq, copy=True)
        for masked in (reflectivity, echo):
            masked[0, 30] = undetected
            masked[0, 30] = np.ma.masked
        outs += [process(long, replace(short, reflectivity=reflectivity))]
        outs += [process(pulses(iq), pulses(echo, band="short"))]
    assert np.isnan(outs[0]["reflectivity_short"][0, 30])
    assert_same(outs[0], outs[2])
    assert_same(outs[1], outs[3])


@pytest.mark.parametrize("bad", [np.nan, -9999, 0, np.inf])
def test_the_damage_of_a_bad_gate_or_an_empty_ray_stays_inside_the_window(bad):
    long, short = ramp(1.0, rays=3)
    clean = process(long, short)
    short.reflectivity[0, 30] = short.reflectivity[1] = bad
    out = process(long, short)
    masked = np.zeros((3, 64), bool)
    masked[0, 23:38] = masked[1] = True
    for name in ("specific_attenuation", "specific_attenuation_error", "liquid_water_content"):
        np.testing.assert_array_equal(out[name], np.where(masked, np.nan, clean[name]))
    assert np.all(out["flags"][masked] & Flag.WINDOW_INCOMPLETE)
    assert out["flags"][0, 30] & Flag.NO_ECHO_SHORT
    assert out["path_integrated_attenuation"][0, 50] == pytest.approx(12.5, abs=1e-3)
    assert np.isnan(out["liquid_water_path"][1])
    np.testing.assert_allclose(out["liquid_water_path_coverage"], [1, 0, 1])
    assert out["liquid_water_path"][0] == pytest.approx(clean["liquid_water_path"][0], rel=1e-4)


def test_big_endian_and_strided_samples_are_read_rightly():
    iq = np.random.default_rng(0).integers(-999, 999, (100, 64, 2)).astype(np.int16)
    expected = process(pulses(iq), pulses(iq, band="short"))
    for odd in (iq.astype(">i2"), iq.astype(">f4"), np.asfortranarray(iq)):
        found = process(pulses(odd), pulses(iq, band="short"))
        np.testing.assert_allclose(found["reflectivity_long"], expected["reflectivity_long"], 1e-6)


def test_times_are_nanoseconds_or_datetimes_and_never_seconds():
    block = pulses(fading(4, 8))
    stamps = block.time_ns.astype("datetime64[ns]").astype("datetime64[ms]")
    again = Pulses.from_iq(block.radar, block.iq().tolist(), stamps)
    np.testing.assert_array_equal(again.time_ns, block.time_ns)
    with pytest.raises(InputError, match="integer nanoseconds"):
        Pulses.from_iq(block.radar, block.iq(), block.time_ns / 1e9)


def test_backward_times_are_processed_with_one_warning(caplog):
    time_ns = START_NS + MS * (np.arange(600) % 200)
    long, short = (pulses(fading(600, 64), band=b, time_ns=time_ns) for b in ("long", "short"))
    out = process(long, short)
    assert list((out["time_ns"] - START_NS) // MS) == [50, 150] * 3
    assert np.isfinite(out["dual_wavelength_ratio"]).all()
    assert caplog.text.count("long band: time runs backwards") == 1


def test_a_ray_leaves_as_soon_as_both_bands_have_finished_it():
    pipeline, iq = Pipeline(settings_of()), fading(101, 64)
    short = pulses(iq, band="short")
    assert pipeline.push("long", pulses(iq)) == pipeline.push("short", short[:100]) == []
    assert list(gather(pipeline.push("short", short[100:]))["time_ns"]) == [START_NS + 50 * MS]
    assert len(gather(pipeline.finish())["time_ns"]) == 1
    assert pipeline.finish() == []


@pytest.mark.parametrize(("delay", "accumulate"), [(8, 7), (8, 8), (7, 7), (7, 8), (3, 0), (2, 9)])
def test_each_value_lies_where_its_attribute_says(delay, accumulate):
    range_km = GATES.range_m / 1e3  # a DWR of r² / 2 is an attenuation of r / 2
    bands = [
        ("long", moments("long", 0 * range_km)),
        ("short", moments("short", -(range_km**2) / 2)),
    ]
    [rays] = feed(bands, chain={"delay_m": 125 * delay, "accumulate_m": 125 * accumulate})
    offset_m = rays.provenance.attributes["specific_attenuation"]["range_offset_m"]
    assert offset_m == (0 if (delay + max(accumulate, 1)) % 2 else 62.5)
    found = rays.fields["specific_attenuation"][0]
    given = np.isfinite(found)
    assert given.sum() == 65 - delay - max(accumulate, 1)
    np.testing.assert_allclose(found[given], (range_km[given] + offset_m / 1e3) / 2, atol=1e-3)


@pytest.mark.parametrize("delay_m", [1, 125, 250, 900, 1000])
def test_the_default_accumulator_centres_values_on_gates(delay_m):
    [rays] = feed(zip(("long", "short"), ramp(1.0), strict=True), chain={"delay_m": delay_m})
    assert rays.provenance.attributes["specific_attenuation"]["range_offset_m"] == 0


@pytest.mark.parametrize("gates", [1, 2, 14])
def test_a_ray_shorter_than_the_window_keeps_its_reflectivity(gates, caplog):
    out = process(pulses(fading(100, gates)), pulses(fading(100, gates), band="short"))
    assert np.isfinite(out["reflectivity_long"]).all()
    assert np.isnan(out["specific_attenuation"]).all()
    assert "no attenuation" in caplog.text


def test_unusable_input_is_refused_with_its_cause():
    long, short = ramp(1.0)
    block = pulses(fading(4, 8))
    with pytest.raises(InputError, match="lower frequency first"):
        process(short, long)
    with pytest.raises(InputError, match="in Hz or MHz"):
        process(long, replace(short, radar=replace(short.radar, frequency_ghz=9400.0)))
    with pytest.raises(InputError, match="share no range"):
        process(long, short, short={"range_offset_m": 50_000})
    with pytest.raises(InputError, match="'long' or 'short'"):
        Pipeline().push("x", block)
    with pytest.raises(InputError, match="shape"):
        Pulses.from_iq(block.radar, fading(4, 9), block.time_ns)
    with pytest.raises(InputError, match="rows"):
        Pulses.from_iq(block.radar, fading(4, 8), block.time_ns[:3])
    with pytest.raises(InputError, match="outside the samples"):
        replace(block, starts=block.starts + 2)
