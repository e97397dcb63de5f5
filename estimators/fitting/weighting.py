"""Sample weights for the global fit.

The constants were chosen on the UDDS, US06 and Mixed1 cycles of the Samsung 30T and the LG HG2.
`BESIDE_DRIVE` was then raised for the Samsung at 25 °C.
`DRIVE_OUTLIER` is from neither choice.
"""

from dataclasses import dataclass

import numpy as np

from estimators.fitting.curves import OCV_SOC
from estimators.fitting.problem import Problem
from estimators.fitting.response import Response
from estimators.fitting.thinning import Samples
from estimators.trace import Floats

# A model's error is much the same in neighbouring samples. The tests at one temperature, from full
# to empty, count as this many independent looks at it.
PULSE_EVENTS = 190.0
DRIVE_EVENTS = 750.0
BESIDE_DRIVE = 0.6  # what pulses still count at the SOCs where a drive cycle shows real use
DRIFT = 0.75  # per volt of the OCV's slope, at empty
NONLINEAR_V = 0.65  # a sample counts half with this much across the circuit
OUTLIER = 2.5  # in standard deviations (Huber's rule)
DRIVE_OUTLIER = 10.0  # a drive cycle's hard moments are what a model is for


@dataclass(frozen=True, eq=False)
class Weighting:
    weight: Floats  # the inverse of a variance
    shared_v: float  # the error that neighbouring samples share: the model's own
    noise_v: float  # the rest of it
    circuit_v: float  # the usual voltage across the circuit

    @property
    def error_v(self) -> float:
        return float(np.hypot(self.shared_v, self.noise_v))

    @property
    def is_noise(self) -> bool:
        """Whether the model has left next to nothing unexplained."""
        return self.shared_v < max(0.4 * self.noise_v, 0.005 * self.circuit_v)

    @property
    def is_near_noise(self) -> bool:
        return self.is_noise or self.shared_v < 0.03 * self.circuit_v


def events(problem: Problem, samples: Samples, *, free: bool) -> Floats:
    """The number of independent looks that each sample is worth, before any fit."""
    if free:
        return np.asarray(samples.weight * PULSE_EVENTS / samples.weight.sum())
    pieces, soc = problem.cell.pieces, samples.load.soc
    driven = samples.driven
    table = np.array([problem.table_of(piece) for piece in pieces])[samples.piece]
    # Counted charge drifts as a test goes on, and where the OCV is steep that is many millivolts.
    slope_v = np.interp(soc, OCV_SOC, np.gradient(problem.cell.curve_v, OCV_SOC))
    weight = samples.weight / (1 + ~driven * (DRIFT * slope_v * (1 - soc)) ** 2)
    for n in range(len(problem.temperature_c)):
        pulses, drives = ((table == n) & (weight > 0) & part for part in (~driven, driven))
        for rows, total in ((pulses, PULSE_EVENTS), (drives, DRIVE_EVENTS)):
            if rows.any():
                weight[rows] *= (
                    total * np.clip(np.ptp(soc[rows]) / 0.9, 0.1, 1) / weight[rows].sum()
                )
        if drives.any():
            weight[pulses & (soc >= soc[drives].min()) & (soc <= soc[drives].max())] *= BESIDE_DRIVE
    return np.asarray(weight)


def weigh(looks: Floats, samples: Samples, response: Response) -> Weighting:
    """The weights for the next step of a fit, from what the last one left unexplained."""
    residual_v = samples.voltage_v - response.voltage_v
    circuit_v = np.abs(response.ohmic_v) + np.abs(sum(pair.state_v for pair in response.pairs))
    share = looks / (1 + (circuit_v / NONLINEAR_V) ** 2)
    share /= share.sum()
    spread_v = 1.25 * share @ np.abs(residual_v) + 1e-6
    usual_v = np.where(samples.driven, DRIVE_OUTLIER, OUTLIER) * spread_v
    share /= np.maximum(1.0, np.abs(residual_v) / usual_v)

    total = share @ residual_v**2
    shared = np.clip(share[1:] @ (residual_v[1:] * residual_v[:-1] * (looks[:-1] > 0)), 0.0, total)
    # Noise averages out over all the samples, and the model's error only over the events.
    variance = shared / looks.sum() + (total - shared) * (share @ share) + 1e-14
    sizes_v = np.sqrt([shared, total - shared, share @ circuit_v**2])
    return Weighting(share / variance, *sizes_v)
