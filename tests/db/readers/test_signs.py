"""A current of one sign: signed with no regeneration, or only its size."""

import numpy as np
import pytest

from db.readers import read
from db.readers.findings import AmbiguousFileError
from db.readers.options import ReadOptions
from tests.db.readers.logs import CURRENT_A, assert_is_the_log, plain, write


def cold_cell(current_a, warming=0.0):
    """A second a row. Most of its drop builds up and relaxes slowly, and heat can lessen it."""
    moved_ah = np.cumsum(current_a) / 3600
    slow_a = np.convolve(current_a, (39 / 40) ** np.arange(len(current_a)) / 40)[: len(current_a)]
    cooled = 1 - warming * (1 - np.exp(-np.cumsum(np.abs(moved_ah) > 0) / 300))
    return 3.9 + 0.25 * moved_ah + (0.05 * current_a + 0.06 * slow_a) * cooled


def log(folder, written_a, voltage_v):
    return write(folder, {"t (s)": range(len(written_a)), "I (A)": written_a, "U (V)": voltage_v})


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("seed", range(5))
def test_a_drive_cycle_with_no_regeneration(tmp_path, sign, seed):
    random = np.random.default_rng(seed)
    current_a = -np.repeat(random.choice([0, 0.3, 1, 2, 6], 60), random.integers(3, 40, 60))
    found = read(log(tmp_path, sign * current_a, cold_cell(current_a)))
    np.testing.assert_array_equal(found.trace.current_a, current_a)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_cold_discharge_whose_voltage_rises_as_the_cell_warms(tmp_path, sign):
    current_a = np.repeat([0.0, -6, 0], [20, 1200, 100])
    voltage_v = cold_cell(current_a, warming=0.8)
    assert voltage_v[500] > voltage_v[120] + 0.05
    found = read(log(tmp_path, sign * current_a, voltage_v))
    np.testing.assert_array_equal(found.trace.current_a, current_a)


def test_steps_between_rests_take_their_sign_from_the_voltage(tmp_path):
    found = read(write(tmp_path, plain(current=("Current (A)", abs(CURRENT_A)))))
    assert_is_the_log(found.trace)
    assert "no sign in the file" in found.warnings[0]


def test_charge_pulses_with_no_sign_are_noticed_among_larger_discharges(tmp_path):
    current_a = np.tile(np.repeat([0, -9, 0, 2, 0, -9, 0, -9.0], 5), 4)
    found = read(log(tmp_path, abs(current_a), 3.7 + 0.02 * current_a))
    np.testing.assert_array_equal(found.trace.current_a, current_a)


@pytest.mark.parametrize(
    "steps_a", [[0, -2, 2, -2, 2, 0], [0, -2, -2, 0.5, 0.5, 0], [-1, 1], [0, -3, 0, -3, 3, 0]]
)
def test_a_size_that_turns_round_with_no_rest_is_refused_and_no_sign_suggested(tmp_path, steps_a):
    current_a = np.repeat(np.array(steps_a, float), 900)
    path = log(tmp_path, abs(current_a), cold_cell(current_a))
    with pytest.raises(AmbiguousFileError, match="never changes sign") as raised:
        read(path)
    assert "--sign" not in str(raised.value)
    assert "as you said" in read(path, ReadOptions(sign="charge-positive")).warnings[0]
