"""A model's labels, loss, limits and calendar in the saved format, and back."""

from dataclasses import replace
from typing import Any

import numpy as np

from aggreg._errors import warn
from aggreg._losses import LOSSES
from aggreg.design import Setting
from aggreg.frames import KINDS, Clock
from aggreg.samples import Calendar, Steps, steps_from_outline
from aggreg.storage._codec import FLOATS, LABELS, TEXTS, Mapped, Maybe, Several, decode, encode

CLOCK = {"kind": str, "zone": str, "frequency": str, "order": str}
STEPS = {
    "size": float, "slack": float, "regular": bool, "unit": float, "epoch": float, "digits": int, "zone": str,
    "months": str, "cycle": float, "slots": Several(float), "skipped": Several(int),
}  # fmt: skip
CALENDAR = {"times": FLOATS, "steps": STEPS, "series": Maybe(Several(int)), "series_times": Maybe(FLOATS)}
SETTING = {
    "loss": str, "skips": bool, "limits": Several(float), "names": Mapped(LABELS), "clock": Maybe(CLOCK),
    "series": LABELS, "level": Maybe(float), "horizon": Maybe(int), "columns": Maybe(TEXTS),
    "calendar": Maybe(CALENDAR),
}  # fmt: skip
_CALENDAR_OF_VERSION_2 = {"times": FLOATS, "spacings": FLOATS}


def encode_setting(setting: Setting, calendar: Calendar | None) -> Any:
    return encode(vars(setting) | {"loss": setting.loss.name, "calendar": calendar}, SETTING)


def decode_setting(document: Any) -> tuple[Setting, Calendar | None]:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together."""
    entries = decode(document, SETTING, {id(CLOCK): Clock, id(STEPS): Steps, id(CALENDAR): Calendar})
    calendar = entries.pop("calendar")
    setting = Setting(**entries | {"loss": LOSSES[entries["loss"]]})
    low, high = setting.limits
    consistent = [
        low < high,
        setting.loss.of_quantiles == (setting.has_levels or setting.level is not None),
        setting.level is None or 0 < setting.level < 1,
        setting.horizon is None or setting.horizon > 0,
        (setting.clock is None) == (calendar is None) == ("time" not in setting.names),
        all(setting.names.values()) and len(set(setting.series)) == len(setting.series),
        setting.clock is None or setting.clock.kind in KINDS,
    ]
    if not all(consistent):
        raise ValueError("its labels, limits and loss do not match each other")
    if setting.clock and calendar:
        if calendar.series is not None:
            calendar = replace(calendar, series=np.array(calendar.series, np.int64))
        _check_calendar(calendar)
        setting.clock.spell(calendar.times[-1])
    return setting, calendar


def _check_calendar(calendar: Calendar) -> None:
    steps, series, last = calendar.steps, calendar.series, calendar.series_times
    consistent = [
        len(calendar.times) and np.isfinite(calendar.times).all() and (np.diff(calendar.times) > 0).all(),
        series is last is None or (np.shape(series) == np.shape(last) and np.isin(last, calendar.times).all()),  # type: ignore[arg-type]
        not steps.size <= 0 and steps.unit > 0 and 0 <= steps.slack <= 0.5,
        steps.digits in (0, 8, 10, 12, 14) and steps.months in ("", "start", "end"),
        bool(steps.slots) == (steps.cycle > 0),
    ]
    if not all(consistent):
        raise ValueError("its calendar does not hold together")
    steps.between(calendar.times, calendar.times)


def setting_from_version_2(document: Any) -> Any:
    """The part "setting" of version 3, from a whole document of version 2. It warns if the calendar cannot be told."""
    setting = {**document["fit"]["setting"], "horizon": None, "columns": None, "calendar": None}
    if document["findings"]["calendar"] is None:
        return setting
    clock = decode(setting["clock"], CLOCK, {id(CLOCK): Clock})
    old, outline = decode(document["findings"]["calendar"], _CALENDAR_OF_VERSION_2), document["findings"]["outline"]
    (last,), (spacing,) = old["times"], old["spacings"]
    # Version 2 kept its first time nowhere but in the words of the span.
    first = clock.read_one(decode(outline["span"], str).partition(" to ")[0], "its first time")
    periods = decode(outline["periods"], int)
    steps, sure = steps_from_outline(first, last, periods, spacing, clock.kind, clock.zone, clock.frequency)
    if not sure:
        warn(
            f"This file's {periods:,} periods from {outline['span']} leave times out, and it does not say which. If "
            "those are weekends, nights or other times that never occur, its horizons are too long. Refit the model "
            "and save it again, or pass horizon= when you predict."
        )
    return setting | {"calendar": encode(Calendar(old["times"], steps), CALENDAR)}
