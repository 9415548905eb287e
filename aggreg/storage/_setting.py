"""A model's labels, loss, limits and calendar in the saved format, and back."""

from typing import Any

from aggreg._losses import LOSSES
from aggreg.design import Setting
from aggreg.frames import Clock
from aggreg.samples import Calendar
from aggreg.storage._codec import FLOATS, LABELS, Mapped, Maybe, Several, decode, encode

CLOCK = {"kind": str, "zone": str, "frequency": str, "order": str}
CALENDAR = {"times": FLOATS, "spacings": FLOATS}
SETTING = {
    "loss": str, "skips": bool, "limits": Several(float), "names": Mapped(LABELS), "clock": Maybe(CLOCK),
    "series": LABELS, "level": Maybe(float), "calendar": Maybe(CALENDAR),
}  # fmt: skip


def encode_setting(setting: Setting, calendar: Calendar | None) -> Any:
    return encode(vars(setting) | {"loss": setting.loss.name, "calendar": calendar}, SETTING)


def decode_setting(document: Any) -> tuple[Setting, Calendar | None]:
    """Raises ValueError, LookupError or TypeError if its parts do not fit together."""
    entries = decode(document, SETTING, {id(CLOCK): Clock, id(CALENDAR): Calendar})
    calendar = entries.pop("calendar")
    setting = Setting(**entries | {"loss": LOSSES[entries["loss"]]})
    quantiles, (low, high) = setting.loss.name == "pinball", setting.limits
    consistent = [
        low < high,
        quantiles == (setting.has_levels or setting.level is not None),
        setting.level is None or 0 < setting.level < 1,
        (setting.clock is None) == (calendar is None) == ("time" not in setting.names),
        calendar is None or (calendar.times.shape == calendar.spacings.shape == (1,) and not calendar.spacings[0] <= 0),
        all(setting.names.values()) and len(set(setting.series)) == len(setting.series),
        setting.clock is None or setting.clock.kind in ("number", "date", "period"),
    ]
    if not all(consistent):
        raise ValueError("its labels, limits and loss do not match each other")
    if setting.clock and calendar:
        setting.clock.spell(calendar.times[0])
    return setting, calendar


def setting_from_version_2(document: Any) -> Any:
    """The part "setting" of version 3, from a whole document of version 2."""
    return {**document["fit"]["setting"], "calendar": document["findings"]["calendar"]}
