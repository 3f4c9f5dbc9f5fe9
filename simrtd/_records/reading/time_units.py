"""Units of time as headings spell them."""

SECONDS_IN = {
    "µs": 1e-6,
    "ms": 1e-3,
    "s": 1.0,
    "min": 60.0,
    "h": 3600.0,
    "d": 86400.0,
    "week": 604800.0,
    "yr": 31557600.0,
}
_SPELLINGS = {
    "µs": "µs μs us microsecond microseconds",
    "ms": "ms msec millis millisecond milliseconds",
    "s": "s sec secs second seconds sek sekunde sekunden seconde secondes seg segundos с сек 秒",
    "min": "min mins minute minutes minuten minutos мин 分",
    "h": "h hr hrs hour hours std stunden heures horas ч",
    "d": "d day days tage jours dias días",
    "week": "wk week weeks",
    "yr": "yr year years",
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings.split()}


def time_unit_named(text: str | None) -> str | None:
    """The key of `SECONDS_IN` that a text stands for. mS and S are siemens."""
    if text is None or text in ("mS", "µS", "uS"):
        return None
    return _UNITS.get(text.strip().rstrip(".").lower())
