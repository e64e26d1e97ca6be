"""Every parameter of the model, each declared once, and the terms of the observation equation.

A declaration gives the keyword of `Priors`, the name for `--prior` and for config files, the
column of a table of priors, the checks on its value, and its words in help and reports.
Options that are no parameter are declared in `options.py`. This file needs no JAX.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from sspm_lib.model.parameters import Gaussian, Numbers, Parameter, around

PROCESS = (
    Parameter(
        "r",
        around(0.3, 0.6),
        typical=0.3,
        may_vanish=True,
        meaning="Growth rate",
        models="both",
    ),
    Parameter(
        "K",
        around(8.0, 1.0),
        typical=8.0,
        meaning="Carrying capacity{unit}",
        help="A prior is in the unit of catch, but the default is in units of the largest catch.",
        models="both",
    ),
    Parameter("phi", around(0.9, 0.25), typical=0.9, meaning="B / K in {first}", models="both"),
    Parameter(
        "sigma_p",
        around(0.08, 0.5),
        typical=0.08,
        may_vanish=True,
        meaning="Process noise",
        models="both",
    ),
    Parameter(
        "gamma",
        2.0,
        typical=2.0,
        meaning="Shape",
        help="It is Pella-Tomlinson's, so that 2 is Schaefer's curve and 1 is Fox's.",
        models="both",
    ),
    Parameter(
        "msy",
        None,
        typical=0.8,
        meaning="Maximum sustainable yield{yearly}",
        help="Its prior stands in place of that on K.",
        models="both",
    ),
    Parameter(
        "rho",
        None,
        typical=0.3,
        signed=True,
        largest=1.0,
        meaning="Autocorrelation of process noise",
        phrase="each process deviation resembles the one before",
    ),
    Parameter(
        "p_lim",
        None,
        typical=0.2,
        may_vanish=True,
        largest=1.0,
        meaning="B / K where production falls",
        phrase="production is lower below this B / K",
        help="There it is multiplied by (B / K) / p_lim.",
    ),
    Parameter(
        "sigma_f",
        None,
        typical=0.3,
        meaning="Noise of log F",
        help="It is the noise over one year. Default: median 0.3, log sd 0.6.",
        models="continuous",
    ),
    Parameter(
        "sigma_c",
        None,
        typical=0.1,
        may_vanish=True,
        meaning="Error of the catch",
        help="It is beyond any `catch_cv`. Default: 0 with one, and else median 0.05, log sd 0.6.",
        models="continuous",
    ),
    Parameter(
        "catch_ratio",
        None,
        typical=1.0,
        meaning="sigma_c / sigma_f",
        help="Its prior stands in place of that on sigma_c.",
        models="continuous",
    ),
    Parameter(
        "first_f",
        None,
        typical=0.1,
        meaning="F at the start of {first}",
        help="Default: median 0.8, log sd 10.",
        models="continuous",
    ),
    Parameter(
        "sigma_r",
        None,
        typical=0.05,
        may_vanish=True,
        meaning="Yearly noise of log productivity",
        phrase="productivity follows a random walk",
    ),
    Parameter(
        "effect",
        None,
        typical=0.0,
        signed=True,
        has_members=True,
        meaning="Effect on log productivity",
        help="Each of the stock's covariates has one, for a standard deviation. So has each later "
        'regime, under the name "from YEAR". Default: Normal(0, 0.5).',
    ),
    Parameter(
        "curve_parameter",
        None,
        typical=0.5,
        signed=True,
        has_members=True,
        meaning="Parameter of the curve",
        help='These are the further arguments of a `curve`, by name, as in {"M": 0.2}.',
    ),
)
# The defaults of what only the model in continuous time has.
CONTINUOUS = {"sigma_f": around(0.3, 0.6), "sigma_c": around(0.05, 0.6), "first_f": around(0.8, 10)}


class Term(NamedTuple):
    """A part of the observation equation. It applies when each of its parameters has a prior.

    `mean` and `variance` give what it adds to those of each log index. Both are given the
    parameters by name, and the path log(B / K) at the time of each observation, in NumPy or JAX
    arrays whose last two axes stand for indices and years. Beside the parameters are the
    calendar `year`, the stock's standardised `covariates` by name, and `age`, the years since each
    index began.
    """

    parameters: tuple[Parameter, ...]
    mean: Callable[[Mapping[str, Numbers], Numbers], Numbers] = lambda values, path: 0.0
    variance: Callable[[Mapping[str, Numbers], Numbers], Numbers] = lambda values, path: 0.0


_SIGMA_O = Parameter(
    "sigma_o",
    around(0.2, 0.6),
    typical=0.2,
    per_index=True,
    may_vanish=True,
    meaning="Observation noise",
    help="It is beyond any known standard error.",
    models="both",
)
_LEVEL = Parameter(
    "level",
    Gaussian(0.7, 2.0, logged=False),
    typical=0.7,
    per_index=True,
    signed=True,
    meaning="log(q K / the index's geometric mean)",
    help="It is free of units, and serves each index that has no prior on q.",
    models="both",
)
_BETA = Parameter(
    "beta",
    None,
    typical=1.0,
    per_index=True,
    off=1.0,
    meaning="Power of biomass",
    phrase="an index follows biomass to this power",
    help="Below 1 the index is hyperstable: it falls less than the stock does.",
)
_CREEP = Parameter(
    "creep",
    None,
    typical=0.0,
    per_index=True,
    signed=True,
    off=0.0,
    meaning="Yearly rise of log q",
    phrase="catchability changes at a steady rate",
)
_SIGMA_Q = Parameter(
    "sigma_q",
    None,
    typical=0.05,
    per_index=True,
    may_vanish=True,
    off=0.0,
    meaning="Yearly noise of log q",
    phrase="catchability follows a random walk",
)
TERMS = [
    Term((_SIGMA_O,), variance=lambda values, path: values["sigma_o"] ** 2),
    Term((_LEVEL,), mean=lambda values, path: values["level"] + path),
    Term((_BETA,), mean=lambda values, path: (values["beta"] - 1) * path),
    Term((_CREEP,), mean=lambda values, path: values["creep"] * values["age"]),
    Term((_SIGMA_Q,), mean=lambda values, path: values["wander"]),
]

_NU = Parameter(
    "nu",
    None,
    typical=5.0,
    meaning="Degrees of freedom of errors",
    phrase="observation errors follow Student's t, so an outlier counts for less",
    needs_index=True,
)
_INDEX_RATIO = Parameter(
    "index_ratio",
    None,
    typical=1.0,
    per_index=True,
    meaning="sigma_o / sigma_p",
    help="Its prior stands in place of that on sigma_o.",
    models="continuous",
)
# A user may give a prior on q, but it is sampled through the level.
CATCHABILITY = Parameter("q", None, 1.0, per_index=True, meaning="Catchability", models="both")


def parameters() -> dict[str, Parameter]:
    """Every parameter that the model samples, by name, with those of any added term."""
    known = [*PROCESS, _NU, *(own for term in TERMS for own in term.parameters), _INDEX_RATIO]
    return {parameter.name: parameter for parameter in known}


def declared() -> dict[str, Parameter]:
    """Every parameter that can be given a prior."""
    return parameters() | {"q": CATCHABILITY}


def optional() -> dict[str, Parameter]:
    """The parameters that are options: each is off until it has a prior, and has a `phrase`."""
    return {name: own for name, own in parameters().items() if own.phrase}


def about_indices(name: str) -> bool:
    """Whether the parameter of this name means nothing without an index."""
    own = declared().get(name)
    return bool(own and (own.per_index or own.needs_index))
