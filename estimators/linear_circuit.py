"""The nearest linear Thevenin circuit to a model, for tables and tools that hold no more."""

from dataclasses import replace

import numpy as np

from estimators import equations
from estimators.model import ABSENT, Model

# The load on which the two circuits agree: a drive cycle's usual peak, RMS and mean discharge.
PEAK_C_RATE, RMS_C_RATE, MEAN_C_RATE = 1.5, 1.0, 0.5


def linearised(model: Model) -> Model:
    """The model with all its nonlinear terms folded into its tables; a linear one as it is."""
    return without_diffusion(without_current_dependence(without_core_heating(model)))


def without_current_dependence(model: Model, c_rate: float = PEAK_C_RATE) -> Model:
    """The model with the resistances that give each pair its true settled voltage at `c_rate`."""
    if not model.has_current_dependence:
        return model
    peak_a = c_rate * model.capacity_ah
    pairs = zip(model.r_ohm, model.butler_volmer_v, strict=True)
    r_ohm = np.array([equations.settled_v(table, peak_a, b_v) / peak_a for table, b_v in pairs])
    return replace(model, r_ohm=r_ohm, butler_volmer_v=ABSENT)


def without_core_heating(model: Model) -> Model:
    """The model with the resistances that its core has when warmed by a usual load."""
    if not model.has_core_heating:
        return model
    usual_ohm, rms_a = np.median(model.r0_ohm, axis=1), RMS_C_RATE * model.capacity_ah
    _, rise_k = equations.core_lag(model.core_k_per_w, model.core_tau_s, usual_ohm, rms_a, 0.0)
    warmed = [model.resample(temperature_c=t[None]) for t in model.temperature_c + rise_k]
    return replace(
        model,
        r0_ohm=np.concatenate([one.r0_ohm for one in warmed]),
        r_ohm=np.concatenate([one.r_ohm for one in warmed], axis=1),
        core_k_per_w=0.0,
        core_tau_s=0.0,
    )


def without_diffusion(model: Model) -> Model:
    """The model with the resistances that its surface has in a usual discharge.

    What each mode takes off the OCV joins the pair that is nearest it in time constant.
    """
    if not model.has_diffusion:
        return model
    ohm, mean_a = np.array([model.r0_ohm, *model.r_ohm]), -MEAN_C_RATE * model.capacity_ah
    for t, curve_v in enumerate(model.ocv_v):
        surface = equations.surface_soc(model.soc, -MEAN_C_RATE * model.diffusion_soc[t])
        ohm[:, t] = [np.interp(surface, model.soc, row) for row in ohm[:, t]]
        mean_v, surface_v = np.interp([model.soc, surface], model.ocv_soc, curve_v)
        lasting_ohm = np.maximum((surface_v - mean_v) / mean_a, 0.0)
        usual_s = np.median(model.tau_s[:, t], axis=-1)
        modes = zip(equations.DIFFUSION_SHARES, equations.DIFFUSION_SPEEDS, strict=True)
        for share, speed in modes:
            nearest = np.abs(np.log(usual_s * speed / model.diffusion_tau_s[t])).argmin()
            ohm[1 + nearest, t] += share * lasting_ohm
    return replace(
        model, r0_ohm=ohm[0], r_ohm=ohm[1:], diffusion_soc=ABSENT, diffusion_tau_s=ABSENT
    )
