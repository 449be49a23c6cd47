"""What the name of a column says about it."""

import re
from functools import lru_cache

from cbmfit.core.text import match_key

SECONDS = {
    "milliseconds": 0.001,
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,
    "years": 31_557_600,
}
_TIME_UNITS = {
    "milliseconds": "ms|msec|milliseconds?",
    "seconds": "s|secs?|seconds?|sekunden|秒",
    "minutes": "mins?|minutes?|minuten|分钟",
    "hours": "h|hrs?|hours?|(betriebs)?stunden|heures|horas|小时",
    "days": "d|days?|tage?|jours?|d[ií]as?|天",
    "weeks": "wks?|weeks?|wochen?",
    "months": "months?|monate?",
    "years": "yrs?|years?|jahre?",
    "cycles": "cycles?|zyklus|zyklen|ciclos?|循环次数|循环",
    "km": "km",
    "miles": "miles",
}
_TIME = (
    r"t|time|times|timestamp|stamp|datetime|date|age|runtime|uptime|elapsed|ts|zeit|zeitpunkt|zeitstempel|datum"
    r"|laufzeit|temps|horodatage|tiempo|fecha|tempo|tijd|tid|czas|время|дата|时间|時間|日期|日時|日付|时间戳|시간"
)
_QUALIFIER = (
    r"operating|operation|op|run|running|service|total|cumulative|inspection|measurement|measured|reading|sample|test"
    r"|event|recorded|utc|local|unix|epoch|in|of|at|number|no|count|index|engine|machine"
)
_CLOCK = r"clock|time of day|uhrzeit|heure|hora|时刻|時刻"
_COUNTER = r"(file |row |sample )?(index|idx|number|no|nr|id)|snapshot|row|record|sample|n|i|seq|unnamed \d+|序号|"
_WHOLE = (
    r"unit|machine|device|specimen|asset|equipment|run|serial|sn|item|engine|vehicle|truck|system|path|subject"
    r"|maschine|anlage|einheit|gerät|unité|unidad|máquina|设备|设备编号|编号|机器|ユニット|設備"
)
_PART = r"bearing|resistor|battery|cell|laser|pump|motor|turbine|gearbox|tool|part|sample|test|life|id|name|lager"
_STATISTIC = r"rms|peak|kurt|kurtosis|skew|skewness|mean|std|var|variance|max|min|crest|p2p|ptp|median|entropy|energy"
_MEASURE = r"[-%/°]|[nµμumck]?m(/s[²2]?|/s\^2)?|[mk]?(g|v|a|ah|w|n|pa|hz)|°?[cfk]|db|rpm|bar|psi|ppm|in|ips|ohm|text"
_MEASURE += r"|microns?|(micro|milli)met(er|re)s?|percent|counts?|inch(es)?|mils?|volts?|deg ?[cf]"


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """'RunTime_h' is run, time and h."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", match_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", name))))


def _plain(name: str) -> str:
    return " ".join(words(re.sub(r"(?<=.)[(\[].*[)\]]", "", name[:200])))


def time_unit_named(word: str) -> str | None:
    return next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, match_key(word))), None)


def stated_time_unit(name: str) -> str | None:
    """The unit in names like 'hours', 'time_s' and 'Age (days)'. 'kilo cycles' and '1000 h' state none."""
    found = words(name)
    units = {time_unit_named(word) for word in found} - {None}
    scaled = any(
        word.isdigit() or word in ("k", "kilo", "mega", "thousand", "thousands", "million", "millions")
        for word in found
    )
    return units.pop() if len(units) == 1 and not scaled else None


@lru_cache(maxsize=4096)
def time_rank(name: str) -> int | None:
    """How plainly a name means time: 0 a time, 1 a measure of use, 2 a name that mentions time, 3 a time of day."""
    plain = _plain(name)
    if re.fullmatch(_CLOCK, plain):
        return 3
    found = [word for word in plain.split() if not re.fullmatch(_QUALIFIER, word)]
    if found == ["t"] and re.search(r"°|\b[CKF]\b", name):
        return None
    timed = [word for word in found if re.fullmatch(_TIME, word)]
    units = [word for word in found if time_unit_named(word)]
    used = [word for word in found if re.fullmatch(r"steps?|mileage|odometer|revolutions|[km]cycles", word)]
    spelled = [word for word in units if len(word) > 3 or word in ("day", "hrs", "km") or not word.isascii()]
    if found and len(timed) + len(units) + len(used) == len(found) and (timed or spelled or used):
        return 1 if used or (not timed and stated_time_unit(plain) in ("cycles", "km", "miles")) else 0
    return 2 if spelled or any(len(word) > 2 for word in timed) else None


def names_age(name: str) -> bool:
    return bool({"age", "alter", "âge", "edad"} & {*words(name)})


def names_date(name: str) -> bool:
    return bool({"date", "datum", "fecha", "timestamp", "datetime", "日期"} & {*words(name)})


def names_installation(name: str) -> bool:
    """Return whether a name means the moment at which a unit was new, as 'installed' does, and not the time since."""
    found = words(name)
    if {"age", "since", "after", "from"} & {*found} or stated_time_unit(name) not in (None, "years"):
        return False
    pattern = r"install\w*|commission\w*|built|fitted|manufactured|date|datum|einbau\w*|baujahr"
    return any(re.fullmatch(pattern, word) for word in found)


def is_just_time(name: str) -> bool:
    return [word for word in words(_plain(name)) if not time_unit_named(word)] in (["time"], ["timestamp"])


def is_counter(name: str) -> bool:
    return bool(re.fullmatch(_COUNTER, _plain(name))) and (bool(words(name)) or name == "#")


def is_channel(name: str) -> bool:
    return bool(re.fullmatch(r"component|channel|sensor|variable|signal|feature|metric|axis|direction", _plain(name)))


def is_flag(name: str) -> bool:
    return bool(re.fullmatch(r"event|failed|failure|censored|status|flag|label|rul|remaining life", _plain(name)))


def unit_rank(name: str) -> int | None:
    """0 for names that can only mean a unit, 1 for those that could also head a column of levels."""
    for rank, pattern in enumerate((_WHOLE, _PART)):
        if re.fullmatch(rf"({pattern})( ?(id|no|nr|num|number|name|tag|code))?", _plain(name)):
            return rank
    return None


def names_a_unit(name: str) -> bool:
    """Whether a column is headed by one unit's name, such as 'unit3', 'Machine A', '101' or 'SN-2041'."""
    return bool(
        re.fullmatch(
            rf"({_WHOLE}|sample|test)( [a-z]|( [a-z]{{1,3}})?( \d+)+)|([a-z]{{1,2}} (?=\d{{3}}))?\d+", _plain(name)
        )
    )


def is_measure(cell: str) -> bool:
    """Whether a cell is a unit of measurement, such as 'mm' or '[h]'."""
    return bool(
        re.fullmatch(rf"[(\[].*[)\]]|{_MEASURE}|[ymdhs]{{2,4}}[-/.:][-/.: ymdhs]+", match_key(cell))
        or time_unit_named(cell)
    )


def is_mixture(names: list[str]) -> bool:
    """Whether the names are different statistics of a signal."""
    return len({tuple(word for word in words(name) if re.fullmatch(_STATISTIC, word)) for name in names} - {()}) > 1


def is_family(names: list[str]) -> bool:
    """Whether the names differ only in a number, a letter or a direction: gear1 and gear2, rms_h and rms_v."""
    index = r"\d+|[a-z]|horizontal|vertical|axial|radial|left|right|front|rear|inner|outer|n?de"
    stems = {tuple("#" if re.fullmatch(index, word) else word for word in words(name)) for name in names}
    return len(stems) == 1 and not re.fullmatch(r"column\d+", names[0])


def is_vibration(name: str) -> bool:
    return any(re.fullmatch(r"[avg]?rms|vib|vibration", word) for word in words(name))
