"""The options that say how to read a tracer test.

Each is declared once, as a line of `TracerOptions`. Its check, its flag, its help, its place in the signatures of
`analyze` and `fit`, and its key in a `measured` compartment all follow from that line.
"""

import datetime
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple, TypedDict, TypeVar, cast, get_args, get_origin

from simrtd._errors import DataError, offer

# No reading is larger, and sums of the squares of such numbers cannot overflow.
LARGEST_NUMBER = 1e50

Column = str | int
Moment = float | str | datetime.datetime | datetime.time | datetime.timedelta
Amount = float | str
Call = TypeVar("Call", bound=Callable[..., Any])


class Option(NamedTuple):
    """`placeholder` stands for the value in a command's help.

    `form` is how the value is written: as a `text`, a `name` (text or a whole number), a `number` (which may carry
    a unit, or be a scenario's parameter), several `names`, a `span` of two ends, a `mapping`, or a list of `pairs`.
    """

    placeholder: str
    form: Literal["text", "name", "number", "names", "span", "mapping", "pairs"]
    help: str
    choices: tuple[str, ...] = ()
    annotation: Any = None


class TracerOptions(TypedDict, total=False):
    """What is left out, or is None, is worked out from the record."""

    test: Annotated[
        Literal["pulse", "step", "washout"],
        Option("KIND", "text", "the kind of test: pulse (the default), step or washout"),
    ]
    time: Annotated[Column | None, Option("COLUMN", "name", "the column of times: a heading, or a number from 1")]
    signal: Annotated[
        Column | Sequence[Column] | None, Option("COLUMN", "names", "the column of the signal, or several of them")
    ]
    inlet: Annotated[Column | None, Option("COLUMN", "name", "the column of a signal measured at the inlet")]
    sheet: Annotated[Column | None, Option("SHEET", "name", "a workbook's sheet: a title, or a number from 1")]
    rows: Annotated[
        Mapping[Any, Any] | None,
        Option("COLUMN=VALUE", "mapping", "use only the rows that have this value in this column"),
    ]
    time_unit: Annotated[
        str | None, Option("UNIT", "text", "the unit of bare times; times that have a unit are converted to it")
    ]
    signal_unit: Annotated[str | None, Option("UNIT", "text", "the unit of the signal")]
    start: Annotated[Moment | None, Option("TIME", "number", "the injection, on the file's clock")]
    window: Annotated[
        Sequence[Moment | None] | None,
        Option("FIRST LAST", "span", "the first and the last time to use, on the file's clock; either may be open"),
    ]
    pulse: Annotated[int | None, Option("NUMBER", "number", "which of several pulses in the log to use, from 1")]
    duration: Annotated[
        Amount | datetime.timedelta | None,
        Option("TIME", "number", "how long the tracer was fed, evenly, if it was not added at once"),
    ]
    baseline: Annotated[
        float | Literal["linear"] | None,
        Option("LEVEL", "number", "the signal without tracer: a number, or 'linear' for a drift"),
    ]
    plateau: Annotated[float | None, Option("LEVEL", "number", "the signal's full level in a step or a washout")]
    flow: Annotated[Amount | None, Option("VALUE", "number", "the flow through the vessel, such as '2 L/min'")]
    flow_column: Annotated[Column | None, Option("COLUMN", "name", "the column of a flow that changed during the test")]
    volume: Annotated[Amount | None, Option("VALUE", "number", "the vessel's volume, such as '40 L'")]
    amount: Annotated[Amount | None, Option("VALUE", "number", "the amount of tracer in a pulse, such as '12 g'")]
    calibration: Annotated[
        Amount | None, Option("VALUE", "number", "the concentration for one unit of the signal, such as '0.48 mg/L'")
    ]
    standards: Annotated[
        Sequence[Sequence[Amount]] | None,
        Option("SIGNAL=CONCENTRATION", "pairs", "pairs of signal and concentration, for a line of calibration"),
    ]
    decimal: Annotated[Literal[".", ","] | None, Option("SIGN", "text", "the decimal sign, '.' or ','")]
    date_order: Annotated[
        Literal["dmy", "mdy", "ymd"] | None, Option("ORDER", "text", "the order in a date: dmy, mdy or ymd")
    ]
    clock: Annotated[Literal["hh:mm", "mm:ss"] | None, Option("FORM", "text", "what 12:30 is: hh:mm or mm:ss")]
    title: Annotated[str | None, Option("TEXT", "text", "the title of the summary and the figures")]


def _option_of(declaration: Any) -> Option:
    """An option with its type, and with the choices that this allows if it is a text."""
    annotation, option = get_args(declaration)
    literals = [each for each in (annotation, *get_args(annotation)) if get_origin(each) is Literal]
    choices = get_args(literals[0]) if literals and option.form == "text" else ()
    return option._replace(choices=choices, annotation=annotation)


OPTIONS = {name: _option_of(declaration) for name, declaration in TracerOptions.__annotations__.items()}
_DEFAULTS: dict[str, Any] = {"test": "pulse"}


def shows_tracer_options(function: Call) -> Call:
    """Name each option in the signature of a function that takes `**options`, and at `{options}` in its docstring."""
    signature = inspect.signature(function)
    own = [each for each in signature.parameters.values() if each.kind != each.VAR_KEYWORD]
    named = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=_DEFAULTS.get(name), annotation=option.annotation
        )
        for name, option in OPTIONS.items()
    ]
    cast(Any, function).__signature__ = signature.replace(parameters=own + named)
    entries = "\n".join(f"{name}\n    {as_sentence(option.help)}" for name, option in OPTIONS.items())
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace("{options}", entries)
    return function


def as_sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def checked_options(given: Mapping[str, Any]) -> TracerOptions:
    """The options that are given, each in one form. `test` is always among them."""
    for name in given:
        if name not in OPTIONS:
            raise DataError(f"There is no option '{name}'. {offer(name, OPTIONS)}")
    options = _DEFAULTS | {name: _in_form(name, value) for name, value in given.items() if value is not None}
    if not isinstance(options.get("sheet", ""), str | int):
        raise DataError(f"The option 'sheet' is a title or a number from 1, not {options['sheet']!r}.")
    if "baseline" in options and str(options["baseline"]) != "linear":
        options["baseline"] = _level(options["baseline"], "baseline", "a number or 'linear'")
    if "plateau" in options:
        options["plateau"] = _level(options["plateau"], "plateau", "a number")
    if "pulse" in options:
        options["pulse"] = _ordinal(options["pulse"], "pulse")
    _refuse_clashes(options)
    return cast(TracerOptions, options)


def _refuse_clashes(options: Mapping[str, Any]) -> None:
    if "plateau" in options and options["test"] == "pulse":
        raise DataError("The option 'plateau' is for a step or a washout. Give the option 'test' too.")
    for name in ("duration", "pulse"):
        if name in options and options["test"] != "pulse":
            raise DataError(
                f"The option '{name}' is for tracer that comes and goes, not for a {options['test']}. "
                f"Leave out '{name}' or 'test'."
            )
    for first, second in (("flow", "flow_column"), ("calibration", "standards")):
        if first in options and second in options:
            raise DataError(f"The options '{first}' and '{second}' say the same thing in two ways. Give only one.")


def _in_form(name: str, value: Any) -> Any:
    option = OPTIONS[name]
    if option.form == "text":
        if not isinstance(value, str):
            raise DataError(f"The option '{name}' is text, not {value!r}.")
        if option.choices and value not in option.choices:
            raise DataError(f"The option '{name}' cannot be '{value}'. {offer(value, option.choices)}")
    elif option.form == "names":
        if not (value := as_list(value)):
            raise DataError(f"The option '{name}' names no column.")
    elif option.form == "span":
        if len(value := as_list(value)) != 2:
            raise DataError(f"The option '{name}' is a pair, the first and the last time to use; either may be None.")
    elif option.form == "mapping":
        if not isinstance(value, Mapping):
            raise DataError(f"The option '{name}' maps a column to a value, as in {{'run': 'b'}}, not {value!r}.")
    elif option.form == "pairs":
        value = [as_list(pair) for pair in (value.items() if isinstance(value, Mapping) else as_list(value))]
        if any(len(pair) != 2 for pair in value):
            raise DataError(f"The option '{name}' is a list of pairs, as in [(40, '0 mg/L'), (290, '10 mg/L')].")
    return value


def as_number(value: Any) -> float | None:
    """The finite number that a value is or spells."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        return None
    try:
        number = float(value)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) and abs(number) < LARGEST_NUMBER else None


def as_list(value: Any) -> list[Any]:
    """The items of a sequence, an array or a DataFrame, or else the value alone."""
    if hasattr(value, "to_numpy"):
        value = value.to_numpy()
    if hasattr(value, "tolist"):
        value = value.tolist()
    return list(value) if isinstance(value, list | tuple | range | zip) else [value]


def _level(value: Any, name: str, expected: str) -> float:
    if (number := as_number(value)) is None:
        raise DataError(f"The option '{name}' is {expected}, in the signal's own unit, not {value!r}.")
    return number


def _ordinal(value: Any, name: str) -> int:
    number = as_number(value)
    if number is None or number < 1 or not number.is_integer():
        raise DataError(f"The option '{name}' is a whole number from 1, not {value!r}.")
    return int(number)
