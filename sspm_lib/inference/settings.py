"""What a user can say about sampling."""

from dataclasses import dataclass, replace
from numbers import Real

from sspm_lib.errors import InputError, check_choice, check_count, check_switch

_MOST_HALVINGS = 16
_MOST_CHAINS = 100_000  # The time limit bounds the other counts, but all chains start at once.


@dataclass(frozen=True, kw_only=True)
class Sampler:
    """How the posterior is sampled. Only `parameterisation` and `batched` compile anew.

    Attributes:
        chains: Chains, which are tuned together and then run independently.
        warmup: Iterations that tune each chain, and are thrown away.
        draws: Draws kept from each chain.
        thin: Iterations for each draw that is kept.
        acceptance: The acceptance rate that warm-up aims for. Higher means shorter steps.
        halvings: How often an inaccurate step may be halved. 0 is plain NUTS, without jumps.
        parameterisation: "guided", "non-centred" or "centred".
        retries: How often a fit that fails its verdict is run again, longer and more carefully.
        batched: Run chains side by side on all devices. By default, only hundreds, on a GPU or TPU.
        threads: Chains that run at once when they are not batched. By default, one a core.
        time_limit: Seconds of sampling for each stock, over all its attempts. None sets no limit.
    """

    chains: int = 4
    warmup: int = 300
    draws: int = 1000
    thin: int = 1
    acceptance: float = 0.8
    halvings: int = 12
    parameterisation: str = "guided"
    retries: int = 2
    batched: bool | None = None
    threads: int | None = None
    time_limit: float | None = 600.0

    def __post_init__(self) -> None:
        least = {"chains": 1, "warmup": 20, "draws": 10, "thin": 1, "halvings": 0, "retries": 0}
        for name, lowest in (least | ({} if self.threads is None else {"threads": 1})).items():
            check_count(name, getattr(self, name), lowest)
        check_choice(
            "parameterisation", self.parameterisation, ("guided", "non-centred", "centred")
        )
        if self.chains > _MOST_CHAINS:
            raise InputError(f"chains is {self.chains}. Give at most {_MOST_CHAINS:,}.")
        if self.halvings > _MOST_HALVINGS:
            raise InputError(f"halvings is {self.halvings}. Give at most {_MOST_HALVINGS}.")
        if not (isinstance(self.acceptance, Real) and 0 < self.acceptance < 1):
            raise InputError(f"acceptance is {self.acceptance!r}. Give a number between 0 and 1.")
        check_switch("batched", self.batched)
        limit: object = self.time_limit
        seconds = isinstance(limit, Real) and 0 < float(limit) < float("inf")
        if not (limit is None or seconds) or limit is True:
            raise InputError(f"time_limit is {limit!r}. Give a positive, finite number of seconds.")

    def stricter(self) -> "Sampler":
        """The settings of a retry: three times the iterations, in shorter steps."""
        return replace(
            self,
            warmup=2 * self.warmup,
            thin=3 * self.thin,
            acceptance=(1 + self.acceptance) / 2,
            halvings=min(self.halvings + 2, _MOST_HALVINGS) if self.halvings else 0,
            retries=self.retries - 1,
        )
