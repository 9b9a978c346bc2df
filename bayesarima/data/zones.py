"""Name a time zone so that another process, on another machine, rebuilds the same one."""

import datetime
import importlib
import os
import zoneinfo
from typing import Any

import numpy as np
import pandas as pd

from bayesarima.messages import DataWarning, warn

_REMEDY = (
    "Give the index a named zone first, as with tz_convert('America/New_York') or "
    "tz_convert('UTC')."
)
# Times ahead at which two zones are compared: 40 years, passing through every hour of the day.
_AHEAD = np.arange(14_000) * np.timedelta64(25, "h")
_LAST_DATE = np.datetime64("9999-12-01")


def check_zone(index: pd.Index, name: str) -> None:
    """Refuse a zone that pandas lets an index carry, but cannot give local times in."""
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None and not _usable(index.tz):
        raise ValueError(
            f"The index of {name} has the time zone {index.tz!r}, in which pandas cannot work "
            f"out local times. {_REMEDY}"
        )


def zone_to_json(index: pd.Index) -> dict[str, str | None]:
    """Give the name of an index's zone, and the library that holds its rules, or raise."""
    zone = getattr(index, "tz", None)
    if zone is None:
        return {"zone": None}
    library = type(zone).__module__.partition(".")[0]
    if library == "pytz" and zone.zone:
        return {"zone": zone.zone, "zone_library": "pytz"}
    # pandas reads a dateutil file through its own table of changes, which may end in 2037.
    library = "dateutil" if hasattr(zone, "_filename") else "zoneinfo"
    for name in _possible_names(zone):
        try:
            zoneinfo.ZoneInfo(name)  # only a name of the tz database means the same elsewhere
        except (KeyError, ValueError, OSError):
            continue
        named = _named_zone(name, library)
        if _agree(index, named):
            return {"zone": name, "zone_library": library}
    offset = zone.utcoffset(None)
    if offset is not None and _agree(index, datetime.timezone(offset)):
        return {"zone": str(datetime.timezone(offset)), "zone_library": "datetime"}
    raise ValueError(
        f"The time zone {zone!r} of the index cannot be saved: it is neither a fixed offset nor "
        f"the same as a named zone, so its clock changes would be lost. {_REMEDY} Then fit again."
    )


def zone_from_json(saved: dict[str, Any]) -> datetime.tzinfo | str | None:
    """Read what :func:`zone_to_json` wrote. A name with no library is left to pandas."""
    name = saved["zone"]
    library = saved.get("zone_library")
    if library is None:
        return name
    if library == "datetime":
        return datetime.datetime.strptime(name[3:] or "Z", "%z").tzinfo
    try:
        return _named_zone(name, library)
    except (KeyError, OSError):
        raise ValueError(
            f"The saved time zone {name!r} is not known here. Install or upgrade tzdata."
        ) from None


def _usable(zone: datetime.tzinfo) -> bool:
    try:
        pd.DatetimeIndex(["2000-01-01"], tz="UTC").tz_convert(zone).tz_localize(None)
    except (AttributeError, NotImplementedError):
        return False
    return True


def _possible_names(zone: Any) -> list[str]:
    sources = [getattr(zone, "key", None), getattr(zone, "_filename", None)]
    if type(zone).__name__ == "tzlocal":
        sources.append(os.environ.get("TZ", "/etc/localtime").lstrip(":"))
    paths = [source for source in sources if isinstance(source, str)]
    paths += [os.path.realpath(path) for path in paths if os.path.isabs(path)]
    names = [path.replace("\\", "/").split("zoneinfo/")[-1] for path in paths]
    return [name for name in names if name != "localtime"]


def _named_zone(name: str, library: str) -> datetime.tzinfo:
    if library == "pytz":
        try:
            return importlib.import_module("pytz").timezone(name)
        except ImportError:
            warn(
                f"The time zone {name!r} was saved from pytz, which is not installed, so zoneinfo "
                "stands in. Unlike pytz, it keeps summer time after 2037.",
                DataWarning,
                key="zone_from_pytz",
                remedy="Install pytz to get the same times there.",
            )
    standard = zoneinfo.ZoneInfo(name)
    if library == "dateutil":
        zone = importlib.import_module("dateutil.tz").gettz(name) or standard
        if _usable(zone):
            return zone
        warn(
            f"The time zone {name!r} was saved from dateutil, whose zones this version of pandas "
            "cannot use, so zoneinfo stands in. Summer time may differ after 2037.",
            DataWarning,
            key="zone_from_dateutil",
            remedy="Upgrade pandas to get the same times there.",
        )
    return standard


def _agree(index: pd.DatetimeIndex, zone: datetime.tzinfo) -> bool:
    """Tell whether ``zone`` shows the same clock as the index's own, in it and after it."""
    if zone == index.tz:
        return True
    seconds = index.dropna().tz_convert(None).to_numpy().astype("datetime64[s]")
    last = seconds.max() if len(seconds) else np.datetime64(0, "s")
    ahead = last + _AHEAD
    times = pd.DatetimeIndex(np.append(seconds, ahead[ahead < _LAST_DATE]), tz="UTC")
    own, other = (times.tz_convert(each).tz_localize(None) for each in (index.tz, zone))
    return bool(own.equals(other))
