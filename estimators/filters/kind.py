"""The declaration of a filter: its settings, presets, memory and compiled loop."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from estimators.errors import DataError
from estimators.filters.state import Record
from estimators.kernel import Tables
from estimators.model import Model
from estimators.settings import Settings, setting
from estimators.trace import Floats

DEFAULT_PRESET, PAPER_PRESET = "default", "paper"


def soc_std(default: float) -> Any:
    return setting(default, "Uncertainty of the first guess", unit="SOC", ge=1e-4, le=1)


class FilterSettings(Settings):
    """What every filter is told."""

    soc_std: float = soc_std(0.3)

    def start(self, model: Model, f: Record, own: Record) -> None:
        """Set the filter's covariances and memory up. `own` already holds the settings."""
        f["P"][0, 0] = self.soc_std**2


def soc_noise(default: float) -> Any:
    return setting(default, "Process noise on SOC", unit="SOC/√s", ge=1e-8, le=1)


def polarisation_noise(default: float) -> Any:
    return setting(default, "Process noise on each RC pair", unit="V/√s", ge=1e-7, le=1)


def voltage_noise(default: float) -> Any:
    text = "Error of sensor and model, for one sample a second"
    return setting(default, text, unit="V", ge=1e-5, le=10)


def polarisation_std(default: float) -> Any:
    return setting(default, "Uncertainty of each RC pair at the start", unit="V", ge=1e-5, le=1)


# The defaults here, and those of the filters from the papers, were tuned on the UDDS, US06 and
# HWFET cycles of the Samsung 30T and the LG HG2.
class KalmanSettings(FilterSettings):
    """P, Q and R. A filter that adapts its noise starts from these."""

    polarisation_std_v: float = polarisation_std(0.007)
    soc_noise: float = soc_noise(6e-5)
    polarisation_noise_v: float = polarisation_noise(6e-4)
    voltage_noise_v: float = voltage_noise(0.025)
    per_sample: bool = setting(
        False, "Count every sample as one second, as the papers do, whatever the time step"
    )

    def start(self, model: Model, f: Record, own: Record) -> None:
        super().start(model, f, own)
        pairs = np.arange(1, model.pairs + 1)
        f["n"] = 1 + model.pairs + model.has_hysteresis
        f["P"][pairs, pairs] = self.polarisation_std_v**2
        f["P"][model.pairs + 1, model.pairs + 1] = np.mean(model.hysteresis_v**2) + 1e-12
        f["Q"][0, 0] = self.soc_noise**2
        f["Q"][pairs, pairs] = self.polarisation_noise_v**2
        f["R"] = self.voltage_noise_v**2
        f["per_sample"] = self.per_sample


class SigmaPointSettings(KalmanSettings):
    """Points that spread far beyond 0-1 would meet a curve that is not the cell's."""

    soc_std: float = soc_std(0.1)
    voltage_noise_v: float = voltage_noise(0.015)


def published(
    *,
    P: tuple[float, float] | None = None,
    Q: tuple[float, float] | None = None,
    R: float | None = None,
    **others: Any,
) -> dict[str, dict[str, Any]]:
    """A paper's preset, from variances as printed: P and Q are (on SOC, on a pair)."""
    names = ("soc_std", "polarisation_std_v", "soc_noise", "polarisation_noise_v")
    variances = dict(zip(names, (*(P or (None, None)), *(Q or (None, None))), strict=True))
    variances["voltage_noise_v"] = R
    values = {name: variance**0.5 for name, variance in variances.items() if variance is not None}
    return {PAPER_PRESET: values | {"per_sample": True} | others}


class Quantity(NamedTuple):
    """Something that a filter adapts as it goes."""

    name: str
    title: str
    unit: str


@dataclass(frozen=True, eq=False, kw_only=True)
class FilterKind:
    """One entry of the registry.

    `replay(tables, f, own, samples, rows)` takes the samples in turn and fills a row for each.
    `own` is a record of the settings and of `memory`, which maps names to NumPy types.
    """

    name: str
    title: str
    source: str
    settings: type[FilterSettings]
    replay: Callable[[Tables, Record, Record, Floats, Floats], None]
    presets: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    adapts: tuple[Quantity, ...] = ()
    memory: Mapping[str, Any] = field(default_factory=dict)
    # The settings that tuning varies, each by factors.
    tunable: tuple[str, ...] = ("soc_noise", "polarisation_noise_v", "voltage_noise_v")
    # The settings that forms and listings show, if not all. The others are accepted all the same.
    main: tuple[str, ...] = ()

    def is_main(self, setting_name: str) -> bool:
        return not self.main or setting_name in self.main

    @cached_property
    def own_type(self) -> np.dtype[np.void]:
        return np.dtype([*((n, float) for n in self.settings.model_fields), *self.memory.items()])

    def preset(self, name: str) -> Mapping[str, Any]:
        """The values in which a preset differs from the defaults."""
        known = {DEFAULT_PRESET: {}, **self.presets}
        if name not in known:
            raise DataError(f"{self.name} has no preset {name!r}; it has: {', '.join(known)}.")
        return known[name]
