import numpy as np
import pandas as pd
import pytest
from exports import OURS, clock, ride, write
from outcomes import said

import bayesmethane as bm
from bayesmethane.recordings.alignment import find_lag

TIME, CH4, VA, Q = OURS
METHANE = ride(step_s=2)[[TIME, CH4]]
CART = ride(step_s=3)[[TIME, VA]]


def on_clock(frame, start_s, prefix="", suffix=""):
    stamps = [prefix + clock(start_s + t) + suffix for t in frame[TIME]]
    return frame.assign(time_s=stamps).rename(columns={TIME: "Time"})


def later(frame, seconds):
    return frame.assign(time_s=frame[TIME] + seconds)


def assert_in_step(recording, methane=METHANE):
    assert np.array_equal(np.column_stack(recording.samples(CH4)), methane)
    assert np.array_equal(np.column_stack(recording.samples(VA)), CART)
    assert not recording.warnings


def test_each_channel_keeps_its_rate_whatever_the_order_of_the_files(tmp_path):
    monitor = pd.DataFrame({"Time [min]": [0, 5, 10, 15], "CO [L/min]": [5.0, 5.5, 11.0, 6.0]})
    paths = [write(tmp_path / f"{i}.csv", t) for i, t in enumerate((METHANE, CART, monitor))]
    recording = bm.read(paths)
    assert_in_step(recording)
    assert recording.channel(Q, np.array([450.0])) == pytest.approx(8.25)
    assert "overlap for 900 s" in " ".join(recording.notes)
    pd.testing.assert_frame_equal(bm.read(*paths[::-1]).table, recording.table)


@pytest.mark.parametrize("key", ["gas.txt", "gas", "FULL"])
def test_an_offset_is_added_to_the_times_of_its_file(tmp_path, key):
    gas = write(tmp_path / "gas.txt", later(METHANE, 300))
    assert_in_step(bm.read(gas, CART, offsets={str(gas) if key == "FULL" else key: -300}))


@pytest.mark.parametrize(
    ("cart", "methane"),
    [
        (on_clock(CART, 36_000), on_clock(METHANE[60:], 36_000)),
        (on_clock(CART, 86_340), on_clock(METHANE[60:], 86_340)),
        (on_clock(CART, 36_000, "2025-03-01 "), on_clock(METHANE[60:], 36_000)),
        (on_clock(CART, 36_000, "2025-03-01 "), on_clock(METHANE[60:], 36_000, "01/03/2025 ")),
        (
            on_clock(CART, 36_000, "2025-03-01T", "+01:00"),
            on_clock(METHANE[60:], 32_400, "2025-03-01T", "Z"),
        ),
        (CART.assign(Clock=on_clock(CART, 36_000).Time), on_clock(METHANE[60:], 36_000)),
    ],
)
def test_clock_times_join_files(cart, methane):
    assert_in_step(bm.read(methane, cart), METHANE[60:])


def test_a_start_time_above_the_table_joins_files_unless_an_offset_is_given(tmp_path):
    cart = write(tmp_path / "cart.csv", "Start time:,10:00:00\n" + CART.to_csv(index=False))
    gas = write(tmp_path / "gas.csv", on_clock(METHANE[60:], 36_000))
    assert_in_step(bm.read(gas, cart), METHANE[60:])
    assert_in_step(bm.read(gas, cart, offsets={"gas.csv": 120}), METHANE[60:])


def test_one_clock_alone_brings_a_warning():
    assert "taken to start together" in bm.read(on_clock(METHANE, 36_000), CART).warnings[0]


@pytest.mark.parametrize("clocks", [False, True])
@pytest.mark.parametrize("error_s", [-200, -30, 45, 300])
def test_the_offset_that_is_found_puts_the_files_in_step(tmp_path, error_s, clocks):
    methane, cart = later(METHANE, error_s), CART
    if clocks:
        methane, cart = on_clock(methane, 36_000), on_clock(cart, 36_000)
    gas = write(tmp_path / "gas.csv", methane)
    recording = bm.read(gas, cart)
    found = said(recording)["offset_found"]["offset_s"]
    assert found == pytest.approx(-error_s, abs=4) and not recording.warnings
    assert bm.read(gas, cart, offsets={"gas.csv": found}).table.equals(recording.table)


def test_no_lag_is_seen_where_there_is_none():
    for seed in range(40):
        time_s, methane, ventilation, _ = ride(seed, noise=0.1).to_numpy().T
        assert find_lag(time_s, methane, time_s, ventilation) is None
        room_air = 2 + np.cumsum(np.random.default_rng(seed).normal(0, 0.01, len(time_s)))
        room_air += np.random.default_rng(seed + 100).normal(0, 0.1, len(time_s))
        assert find_lag(time_s, room_air, time_s, ventilation) is None


@pytest.mark.usefixtures("at_terminal")
def test_clocks_that_do_not_overlap_are_refused_with_the_offset_that_would_join_them(tmp_path):
    with pytest.raises(bm.InputError, match=r"does not overlap.*--offset gas.csv=-(499|500)\d"):
        bm.read(write(tmp_path / "gas.csv", on_clock(METHANE, 41_000)), on_clock(CART, 36_000))


def test_files_from_different_days_are_refused():
    with pytest.raises(bm.InputError, match="does not overlap"):
        bm.read(on_clock(METHANE, 36_000, "2025-03-02 "), on_clock(CART, 36_000, "2025-03-01 "))


def test_methane_with_no_ventilation_is_left_out_and_counted():
    recording = bm.read(METHANE, CART[CART[TIME] >= 120])
    assert recording.table[TIME].min() == 110
    assert "Left out 55 of 451 methane readings" in " ".join(recording.notes)


def test_a_log_in_two_parts_is_one_channel():
    assert_in_step(bm.read(METHANE[:200], METHANE[200:], CART))


def test_the_same_recording_twice_is_flagged_and_counted_once():
    recording = bm.read(ride(), ride().sample(frac=1, random_state=0))
    pd.testing.assert_frame_equal(recording.table, ride())
    assert "not counted twice" in recording.warnings[0]


def test_two_recordings_are_not_merged_into_one():
    with pytest.raises(bm.InputError, match=r"both hold ch4_ppm.*population"):
        bm.read(ride(0), ride(1))


def test_a_column_can_be_ignored_in_one_file(tmp_path):
    gas = write(tmp_path / "gas.csv", METHANE.assign(VA=9.0))
    assert_in_step(bm.read(gas, CART, columns={"gas.csv:VA": "ignore"}))


def test_carbon_dioxide_may_come_from_a_capnograph():
    cart = pd.DataFrame({TIME: [0.0, 10.0, 20.0], "vco2_l_min": 1.0})
    capnograph = pd.DataFrame({TIME: [0.0, 20.0], "petco2_mmhg": [30.0, 50.0]})
    values = bm.read(cart, capnograph).channel(VA, cart[TIME].to_numpy())
    assert values == pytest.approx(863 / np.array([30, 40, 50]), rel=1e-4)
