"""What each preset changes besides its priors, as plain data that a command can read at once.

Code that treats presets differently asks their `Traits`, and never compares their names.
`statespace/presets.py` joins each to the function that builds its priors.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Traits:
    """How a preset departs from the library's usual ways. The defaults are those ways.

    Attributes:
        name: What `sspm_lib.preset` and `--preset` call it.
        title: What a sentence calls the tool, or the source, that it follows.
        free_shape: The median and log sd of the prior on γ, when the shape is set "free".
        life_history_shape: The shape for which a life history gives r, unless another is set.
        fewest_index_values: Unless some index has this many values, a stock is read as catch alone.
        index_is_optional: Settings about an index are dropped, not refused, if there is none.
        has_depletion_rule: It has a rule for a year's prior on depletion, which "auto" asks for,
            and derives its prior on phi from that of the first year.
        yearly_only: It brings priors or options that continuous time cannot take.
    """

    name: str
    title: str
    free_shape: tuple[float, float] = (2.0, 0.7)
    life_history_shape: str = "free"
    fewest_index_values: int = 0
    index_is_optional: bool = False
    has_depletion_rule: bool = False
    yearly_only: bool = False


NO_PRESET = Traits("none", "the defaults")
INFORMED = Traits("informed", "assessed stocks")
JABBA = Traits("jabba", "JABBA", free_shape=(1.188, 0.3), yearly_only=True)
CMSY = Traits(
    "cmsy",
    "CMSY++",
    life_history_shape="schaefer",
    fewest_index_values=3,
    index_is_optional=True,
    has_depletion_rule=True,
    yearly_only=True,
)
SPICT = Traits("spict", "SPiCT", free_shape=(2.0, 2.0))


def traits_of(name: str | None) -> Traits:
    """The traits of the named preset, or `NO_PRESET` if there is none of that name.

    A saved fit may name a preset that this version lacks, and must still open.
    """
    for traits in (INFORMED, JABBA, CMSY, SPICT):
        if traits.name == name:
            return traits
    return NO_PRESET
