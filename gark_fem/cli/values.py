"""Reading the values of flags. A value that could be misread is refused."""

import ast
import re
from argparse import ArgumentTypeError
from math import isfinite

_DECIMAL_COMMA = re.compile(r"\s*[-+]?[\d.]*\s*,[\d.,\s]*([eE][-+]?\d+)?\s*")


def _refuse_comma(text: str) -> None:
    if _DECIMAL_COMMA.fullmatch(text):
        raise ArgumentTypeError(
            f"{text!r} has a comma. Write a decimal point and no thousands separator, "
            "and put a list in brackets."
        )


def number(text: str) -> float:
    """Return the text as a positive, finite number."""
    _refuse_comma(text)
    try:
        value = float(text)
    except ValueError:
        raise ArgumentTypeError(f"{text!r} is not a number.") from None
    if not (isfinite(value) and value > 0):
        raise ArgumentTypeError(f"must be a positive, finite number, not {text}.")
    return value


def count(text: str) -> int:
    """Return the text as a positive whole number. "1.000" is refused, since it may mean 1000."""
    value = number(text)
    if not value.is_integer() or re.fullmatch(r"\d{1,3}\.\d{3}", text.strip()):
        raise ArgumentTypeError(f"{text!r} is not a whole number. Write it without separators.")
    return int(value)


def count_or_auto(text: str) -> int | str:
    return text if text == "auto" else count(text)


def assignment(text: str) -> tuple[str, object]:
    """Return the name and the value in "name=value".

    The value is a Python literal, true or false, or else plain text.
    """
    name, equals, value = (part.strip() for part in text.partition("="))
    if not (name and equals):
        raise ArgumentTypeError(f"{text!r} must look like name=value.")
    _refuse_comma(value)
    try:
        return name, ast.literal_eval({"true": "True", "false": "False"}.get(value.lower(), value))
    except (ValueError, TypeError, SyntaxError):
        return name, value


def listed_values(text: str) -> tuple[str, list[object]]:
    """Return the name and the values in "name=value,value". Each is read as in `assignment`."""
    name, _, values = text.partition("=")
    words = [word.strip() for word in values.split(",")]
    if not (name.strip() and all(words)) or any(re.fullmatch(r"0\d+", word) for word in words):
        raise ArgumentTypeError(f"{text!r} must look like name=0.1,0.2, with decimal points.")
    if len(set(words)) < len(words):
        raise ArgumentTypeError(f"{text!r} repeats a value. Write decimal points, not commas.")
    return name.strip(), [assignment(f"{name}={word}")[1] for word in words]
