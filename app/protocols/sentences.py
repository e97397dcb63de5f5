"""Parsing of one step's sentence, with suggestions for a mistyped one."""

import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace
from difflib import get_close_matches
from typing import get_args

from app.protocols import endings, steps
from app.protocols._notation import positive
from app.protocols.conditions import Quantity
from app.protocols.profile import Profile, ProfileRequest
from app.protocols.steps import Step, direction
from app.protocols.units import UNITS, WordingError, amount, quoted

EXAMPLES = {
    "rest": "Rest for 10 minutes",
    "charge": "Charge at C/2 until 4.2 V",
    "discharge": "Discharge at 1C for 10 seconds or until 2.5 V",
    "hold": "Hold at 4.2 V until C/50",
    "follow": 'Follow "us06" repeatedly until 2.5 V',
    "set": "Set temperature to 25 °C and soak for 1 hour",
    "record": "Record",
    "repeat": "Repeat 10 times",
    "section": "Section hppc from 100% SOC",
    "profile": 'Profile "name" in A',
    "fit": "Fit a model",
    "end": "End",
}
_KEYWORDS = (
    *("until", "for", "period", "repeatedly", "temperature", "soak", "times", "charging"),
    *("voltage", "current", "above", "below", "within", "without", "with", "from", "peak"),
    *("seconds", "minutes", "hours", "chamber", "positive", "settled", "reaches", "capacity"),
)
_OTHER_VERBS = {"wait": "rest", "pause": "rest", "soak": "set", "loop": "repeat", "run": "follow"}
# What people who know other cyclers write, and how it is said here.
_OTHER_FORMS = {
    r"^(dis)?charge .*\bhold\b": "For CC-CV write it like 'Charge at 1C to 4.2 V until C/50'.",
    r"\d ?(m?ohms?|m?ω)\b": "There is no step at constant resistance. Use a current or a power.",
    r"\b(for|until) .* and (for|until)\b": "Join ends with 'or': the first that is met ends it.",
    r"^(?!set).* at -?[\d.]+ ?(°|o|deg)c\b": "Put a step before it: 'Set temperature to 25 °C'.",
    r"^run .*\([aw]\)": "For a drive cycle write it like 'Follow us06', or name its file.",
}
_FOLLOW = re.compile(r'follow\s+(run\s+)?(?:"([^"]+)"|([^\s"]+))(.*)', re.IGNORECASE)


def plain(text: str) -> str:
    """Lower case, single spaces, and one spelling of each look-alike character."""
    folded = unicodedata.normalize("NFKC", text.replace("˚", "°")).lower()
    return " ".join(folded.replace("−", "-").replace("–", "-").split())


def unknown(words: str) -> WordingError:
    """The error for a sentence that fits no form, with the form that was likely meant."""
    verb = re.split(r"[^a-z]", words, maxsplit=1)[0]
    close = get_close_matches(_OTHER_VERBS.get(verb, verb), EXAMPLES, n=1)
    mend = "A step begins with Rest, Charge, Discharge, Hold, Follow or Set temperature."
    if close:
        mend = f"Write it like '{EXAMPLES[close[0]]}'."
    return WordingError(f"{quoted(words)} is not a step.", mend)


def likely_mend(words: str) -> str:
    """A mend for a form from elsewhere or a keyword that is nearly right, if there is one."""
    for form, mend in _OTHER_FORMS.items():
        if re.search(form, words):
            return mend
    for word in re.findall(r"[a-z]{3,}", re.sub(r'"[^"]*"', "", words))[:30]:
        known = (*EXAMPLES, *_KEYWORDS)
        if word in known or word in UNITS or word in _OTHER_VERBS:
            continue
        if close := get_close_matches(word, known, n=1, cutoff=0.75):
            return f"Did you mean '{close[0]}' for '{word}'?"
    return ""


def read_step(
    text: str, capacity_ah: float | None, find_profile: Callable[[ProfileRequest], Profile]
) -> Step:
    """Raises WordingError."""
    # A profile's name may be a path, so it keeps its letter case.
    following = _FOLLOW.fullmatch(text)
    words, period_s = _period(plain(following[4] if following else text))
    if words.startswith("set ") and not following:
        return replace(_set_temperature(words), period_s=period_s)
    head, clauses = endings.split(words)
    if following:
        request = ProfileRequest(following[2] or following[3], is_run=bool(following[1]))
        step: Step = _follow(request, head, capacity_ah, find_profile)
    else:
        step = _action(head, capacity_ah)
    ends = endings.conditions(clauses, direction(step), capacity_ah)
    step = replace(step, ends=ends, period_s=period_s)
    _check_that_it_ends(step)
    return step


def _period(words: str) -> tuple[str, float]:
    match = re.search(r"\( ?(?:([^()]*?) ?period|(?:period|every) ([^()]*?)) ?\)$", words)
    if not match:
        if "(" in words or ")" in words:
            raise WordingError(
                "Brackets hold the sampling period, at the end of the step.",
                "Write it like '(0.1 second period)'.",
            )
        return words, steps.DEFAULT_PERIOD_S
    return words[: match.start()].strip(), endings.duration(match[1] or match[2] or "")


def _action(head: str, capacity_ah: float | None) -> Step:
    kinds: tuple[type[Step], ...] = get_args(steps.KnownStep)
    for kind in kinds:
        if step := kind.read(head, capacity_ah):
            return step
    raise unknown(head)


def _set_temperature(words: str) -> Step:
    match = re.fullmatch(
        r"set (?:the )?(?:chamber )?(?:temperature|chamber) to (.+?)(?: within (.+?))?"
        r"(?:,? (?:and |then )?soak (?:for )?(.+))?",
        words,
    )
    if not match:
        raise unknown(words)
    tolerance_k = amount(match[2], ("difference", "temperature")).value if match[2] else 1.0
    soak_s = amount(match[3], ("time",)).value if match[3] else 0.0
    if tolerance_k <= 0 or soak_s < 0:
        raise WordingError("The tolerance must be above zero, and the soak not below it.")
    return steps.SetTemperature(amount(match[1], ("temperature",)).value, soak_s, tolerance_k)


def _follow(
    request: ProfileRequest,
    options: str,
    capacity_ah: float | None,
    find_profile: Callable[[ProfileRequest], Profile],
) -> Step:
    def take(pattern: str) -> re.Match[str] | None:
        nonlocal options
        if match := re.search(pattern, options):
            options = options[: match.start()] + options[match.end() :]
        return match

    looped, no_charging = take(r"\brepeatedly\b"), take(r"\bwithout charging\b")
    if sign := take(r"\bwith (charge|discharge) positive\b"):
        request = replace(request, charge_is_positive=sign[1] == "charge")
    peak = take(r"\bat (.+) peak\b")
    if options.strip(" ,"):
        raise WordingError(
            f"{quoted(options.strip())} is not an option of Follow.",
            "There are 'repeatedly', 'at 2C peak', 'without charging' and 'with discharge "
            "positive'. Put a name that has spaces in double quotes.",
        )
    profile = find_profile(request)
    if peak:
        dimension, value = positive(peak[1], ("current", "power"), capacity_ah)
        profile = profile.scaled_to(value, "W" if dimension == "power" else "A")
    if no_charging:
        profile = profile.without_charging()
    return steps.Follow(profile, looped=bool(looped))


def _check_that_it_ends(step: Step) -> None:
    watched = {end.quantity for end in step.ends}
    if Quantity.CAPACITY in watched:
        raise WordingError(
            "Only a repeat ends on capacity.", f"Put the cycle inside '{endings.FADE_EXAMPLE}'."
        )
    if isinstance(step, steps.Rest) and watched & {Quantity.CURRENT, Quantity.CHARGE, Quantity.SOC}:
        raise WordingError(
            "No charge moves in a rest.", "End it on time, voltage, temperature or dV/dt."
        )
    if isinstance(step, steps.ConstantCurrent) and Quantity.CURRENT in watched:
        raise WordingError(
            "A constant current cannot end on current.",
            "For CC-CV write it like 'Charge at 1C to 4.2 V until C/50'; "
            "for a temperature, 'until 40 °C'.",
        )
    if not watched and step.duration_s is None and not isinstance(step, steps.Record):
        holds = isinstance(step, steps.ConstantVoltage)
        end = "until C/50" if holds else "until 4.2 V" if direction(step) else "until 2.5 V"
        also = "" if isinstance(step, steps.Rest) else f" or '{end}'"
        mend = f"Add an end, like 'for 10 minutes'{also}."
        if isinstance(step, steps.CcCv):
            volts = f"{step.voltage_v:g} V"
            mend = f"To stop there write 'until {volts}'; to hold it, 'to {volts} until C/50'."
        raise WordingError("This step never ends.", mend)
