"""Tell from the name of a column, in several languages, whether it holds times, units, counters or measurements."""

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
_OCCASION = r"(run|pass|cut|step|trial|test|visit|inspection)( (number|no|nr|id|index|count))?"
_MACHINE = (
    r"unit|machine|device|specimen|asset|equipment|run|serial|sn|item|engine|vehicle|truck|system|path|subject"
    r"|maschine|anlage|einheit|gerät|unité|unidad|máquina|设备|设备编号|编号|机器|ユニット|設備"
)
_PART = r"bearing|resistor|battery|cell|laser|pump|motor|turbine|gearbox|tool|part|sample|test|life|id|name|lager"
_STATISTIC = r"rms|peak|kurt|kurtosis|skew|skewness|mean|std|var|variance|max|min|crest|p2p|ptp|median|entropy|energy"
_MEASURE = r"[-%/°]|[nµμumck]?m(/s[²2]?|/s\^2)?|[mk]?(g|v|a|ah|w|n|pa|hz)|°?[cfk]|db|rpm|bar|psi|ppm|in|ips|ohm|text"
_MEASURE += r"|microns?|(micro|milli)met(er|re)s?|percent|counts?|inch(es)?|mils?|volts?|deg ?[cf]"


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """Split a name into words in lower case. 'RunTime_h' is run, time and h."""
    return tuple(re.findall(r"[^\W\d_]+|\d+", match_key(re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|ID)", " ", name))))


def as_words(name: str) -> str:
    """Return the `words` of a name, with a space between each two."""
    return " ".join(words(name))


def has_word(name: str, pattern: str) -> bool:
    """Return whether one of the `words` of a name matches the pattern as a whole."""
    return any(re.fullmatch(pattern, word) for word in words(name))


def _bare_name(name: str) -> str:
    """Return the words of a name, without any unit in brackets."""
    return as_words(re.sub(r"(?<=.)[(\[].*[)\]]", "", name[:200]))


def time_unit_named(word: str) -> str | None:
    return next((unit for unit, pattern in _TIME_UNITS.items() if re.fullmatch(pattern, match_key(word))), None)


def stated_time_unit(name: str) -> str | None:
    """Return the unit in names like 'hours', 'time_s' and 'Age (days)'. 'kilo cycles' and '1000 h' state none."""
    units = {time_unit_named(word) for word in words(name)} - {None}
    scaled = has_word(name, "k|kilo|mega|thousands?|millions?") or any(map(str.isdigit, words(name)))
    return units.pop() if len(units) == 1 and not scaled else None


@lru_cache(maxsize=4096)
def time_rank(name: str) -> int | None:
    """Return how clearly a name means time: 0 a time, 1 a measure of use, 2 a mention of time, 3 a time of day."""
    plain = _bare_name(name)
    if re.fullmatch(_CLOCK, plain):
        return 3
    terms = [word for word in plain.split() if not re.fullmatch(_QUALIFIER, word)]
    if terms == ["t"] and re.search(r"°|\b[CKF]\b", name):
        return None
    timed = [word for word in terms if re.fullmatch(_TIME, word)]
    units = [word for word in terms if time_unit_named(word)]
    used = [word for word in terms if re.fullmatch(r"steps?|mileage|odometer|revolutions|[km]cycles", word)]
    spelled = [word for word in units if len(word) > 3 or word in ("day", "hrs", "km") or not word.isascii()]
    if terms and len(timed) + len(units) + len(used) == len(terms) and (timed or spelled or used):
        return 1 if used or (not timed and stated_time_unit(plain) in ("cycles", "km", "miles")) else 0
    return 2 if spelled or any(len(word) > 2 for word in timed) else None


def names_age(name: str) -> bool:
    return has_word(name, "age|alter|âge|edad")


def names_date(name: str) -> bool:
    return has_word(name, "date|datum|fecha|timestamp|datetime|日期")


def names_installation(name: str) -> bool:
    """Return whether a name means the moment at which a unit was new, as 'installed' does, and not the time since."""
    if has_word(name, "age|since|after|from") or stated_time_unit(name) not in (None, "years"):
        return False
    return has_word(name, r"install\w*|commission\w*|built|fitted|manufactured|date|datum|einbau\w*|baujahr")


def is_just_time(name: str) -> bool:
    return [word for word in words(_bare_name(name)) if not time_unit_named(word)] in (["time"], ["timestamp"])


def is_counter(name: str) -> bool:
    return bool(re.fullmatch(_COUNTER, _bare_name(name))) and (bool(words(name)) or name == "#")


def names_an_occasion(name: str) -> bool:
    """Return whether a column may number the runs or inspections of each unit, going by its name."""
    return bool(re.fullmatch(_OCCASION, _bare_name(name)))


def is_channel(name: str) -> bool:
    return bool(
        re.fullmatch(r"component|channel|sensor|variable|signal|feature|metric|axis|direction", _bare_name(name))
    )


def is_flag(name: str) -> bool:
    return bool(re.fullmatch(r"event|failed|failure|censored|status|flag|label|rul|remaining life", _bare_name(name)))


def unit_rank(name: str) -> int | None:
    """Return 0 for a name that can only mean a unit, 1 for one that could also head levels, and otherwise None."""
    for rank, pattern in enumerate((_MACHINE, _PART)):
        if re.fullmatch(rf"({pattern})( ?(id|no|nr|num|number|name|tag|code))?", _bare_name(name)):
            return rank
    return None


def names_a_unit(name: str) -> bool:
    """Return whether a column is headed by one unit's name, such as 'unit3', 'Machine A', '101' or 'SN-2041'."""
    pattern = rf"({_MACHINE}|sample|test)( [a-z]|( [a-z]{{1,3}})?( \d+)+)|([a-z]{{1,2}} (?=\d{{3}}))?\d+"
    return bool(re.fullmatch(pattern, _bare_name(name)))


def is_measure(cell: str) -> bool:
    """Return whether a cell is a unit of measurement, such as 'mm' or '[h]'."""
    pattern = rf"[(\[].*[)\]]|{_MEASURE}|[ymdhs]{{2,4}}[-/.:][-/.: ymdhs]+"
    return bool(re.fullmatch(pattern, match_key(cell)) or time_unit_named(cell))


def is_mixture(names: list[str]) -> bool:
    """Return whether the names are different statistics of a signal, such as rms and peak."""
    return len({tuple(word for word in words(name) if re.fullmatch(_STATISTIC, word)) for name in names} - {()}) > 1


def is_family(names: list[str]) -> bool:
    """Return whether the names differ only in a number, letter or direction: gear1 and gear2, rms_h and rms_v."""
    index = r"\d+|[a-z]|horizontal|vertical|axial|radial|left|right|front|rear|inner|outer|n?de"
    stems = {tuple("#" if re.fullmatch(index, word) else word for word in words(name)) for name in names}
    return len(stems) == 1 and not re.fullmatch(r"column\d+", names[0])


def is_vibration(name: str) -> bool:
    return has_word(name, "[avg]?rms|vib|vibration")
