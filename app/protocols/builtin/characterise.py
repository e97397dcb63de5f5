"""The characterisation test: the OCV and HPPC tests for a model, at several temperatures."""

import re
from typing import Any

from pydantic import field_validator

from app.protocols import schedules
from app.protocols.builtin import drives, pulses, slow
from app.protocols.builtin.common import STORAGE_SOC as STORAGE_SOC  # released under this name
from app.protocols.builtin.common import Charging, Lines, leave_for_storage
from app.protocols.envelope import Envelope
from app.protocols.writing import profile_lines
from estimators.settings import setting


class CharacteriseSettings(Charging):
    temperatures_c: str = setting(
        "25 40 10 0", "Set points in order; blank for one pass with no chamber", unit="°C"
    )
    form: pulses.HppcForm = setting("multi-rate", "Form of the HPPC test")
    seed: int = setting(0, "Chooses the order of the mixed cycle's trips", ge=0)
    fit: bool = setting(True, "Fit a model at the end")

    @field_validator("temperatures_c", mode="before")
    @classmethod
    def _is_a_list_of_numbers(cls, given: Any) -> str:
        if isinstance(given, list | tuple):
            given = " ".join(map(str, given))
        words = re.split(r"[\s,;]+", "" if given is None else str(given))
        words = [word for word in words if word]
        if len(words) > 20 or not all(re.fullmatch(r"[-+]?\d{1,2}(\.\d+)?", w) for w in words):
            raise ValueError("give up to 20 temperatures, like 25 40 10 0")
        return " ".join(words)


def characterise(settings: CharacteriseSettings, envelope: Envelope) -> Lines:
    temperatures_c: list[float | None] = [float(word) for word in settings.temperatures_c.split()]
    for temperature_c in temperatures_c or [None]:
        shared = settings.model_dump(include=set(Charging.model_fields))
        shared["temperature_c"] = temperature_c
        yield from slow.ocv(slow.OcvSettings.parse(shared), envelope)
        yield from pulses.hppc(
            pulses.HppcSettings.parse(shared | {"form": settings.form}), envelope
        )
        yield from drives.follow(schedules.MIXED, drives.Driving.parse(shared), envelope)
    yield from leave_for_storage(settings, envelope, in_chamber=bool(temperatures_c))
    if settings.fit:
        yield "Fit a model"
    yield from profile_lines(schedules.schedule(schedules.MIXED, envelope, seed=settings.seed))
