"""Show the declared parameters and options in the help and the signature of `Priors`."""

import inspect
import math
import textwrap
from collections.abc import Sequence

from sspm_lib.model.declarations import declared
from sspm_lib.model.options import DECLARED
from sspm_lib.model.parameters import Gaussian, Parameter

_MODELS = {"yearly": "Yearly model only.", "continuous": "Continuous time only.", "both": ""}


def document(priors: type, others: Sequence[str]) -> None:
    """Add each declared keyword to the class's help, and with the `others` to its signature."""
    entries = {name: _of_parameter(own) for name, own in declared().items()}
    for name, own in DECLARED.items():
        entries[name] = (
            f"{own.help[0].upper()}{own.help[1:]}. {own.in_python} {_MODELS[own.models]}"
        )
    lines = [
        textwrap.fill(
            " ".join(f"{name}: {text}".split()),
            96,
            initial_indent=" " * 4,
            subsequent_indent=" " * 8,
        )
        for name, text in entries.items()
    ]
    priors.__doc__ = "\n".join([inspect.cleandoc(priors.__doc__ or ""), *lines])
    keywords = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None)
        for name in (*entries, *others)
    ]
    keywords.append(inspect.Parameter("priors", inspect.Parameter.VAR_KEYWORD))  # Of added terms.
    priors.__signature__ = inspect.Signature(keywords)  # type: ignore[attr-defined]


def _of_parameter(own: Parameter) -> str:
    meaning = own.meaning.format(unit="", yearly="", first="the first year")
    default = "" if own.default is None else f"Default: {_in_words(own.default)}."
    return f"{meaning}. {own.help} {default} {_MODELS[own.models]}"


def _in_words(default: float | Gaussian) -> str:
    if not isinstance(default, Gaussian):
        return f"{default:g}"
    if default.logged:
        return f"median {math.exp(default.loc):.3g}, log sd {default.scale:g}"
    return f"Normal({default.loc:g}, {default.scale:g})"
