"""The Bayesian state-space model: its priors, its fit, and checks on both."""

from typing import TYPE_CHECKING

from sspm_lib.moved import on_first_use

if TYPE_CHECKING:
    from sspm_lib.checks.acceptance import checklist
    from sspm_lib.checks.calibration import Calibration, rank_test
    from sspm_lib.checks.leave_one_out import Loo, compare, compare_loo, loo
    from sspm_lib.checks.peels import Retrospective, peel, retrospective
    from sspm_lib.checks.recovery import Recovery, recover
    from sspm_lib.checks.residuals import Checks, check
    from sspm_lib.checks.runs import runs_test
    from sspm_lib.inference.convergence import Diagnostics
    from sspm_lib.inference.settings import Sampler
    from sspm_lib.model.prior_draws import sample_prior
    from sspm_lib.model.priors import Priors, between, log_normal
    from sspm_lib.model.simulation import Simulation, simulate
    from sspm_lib.statespace.fitting import fit, fit_many
    from sspm_lib.statespace.guided import guided_path
    from sspm_lib.statespace.likelihood import MaximumLikelihood, maximum_likelihood
    from sspm_lib.statespace.own_fit import from_numpyro
    from sspm_lib.statespace.result import Fit
    from sspm_lib.statespace.trajectories import Trajectory, trajectory

__all__ = [
    "Calibration",
    "Checks",
    "Diagnostics",
    "Fit",
    "Loo",
    "MaximumLikelihood",
    "Priors",
    "Recovery",
    "Retrospective",
    "Sampler",
    "Simulation",
    "Trajectory",
    "between",
    "check",
    "checklist",
    "compare",
    "compare_loo",
    "fit",
    "fit_many",
    "from_numpyro",
    "guided_path",
    "log_normal",
    "loo",
    "maximum_likelihood",
    "peel",
    "rank_test",
    "recover",
    "retrospective",
    "runs_test",
    "sample_prior",
    "simulate",
    "trajectory",
]

__getattr__, __dir__ = on_first_use(
    __name__,
    {
        "checks.acceptance": "checklist",
        "checks.calibration": "Calibration rank_test",
        "checks.leave_one_out": "Loo compare compare_loo loo",
        "checks.peels": "Retrospective peel retrospective",
        "checks.recovery": "Recovery recover",
        "checks.residuals": "Checks check",
        "checks.runs": "runs_test",
        "inference.convergence": "Diagnostics",
        "inference.settings": "Sampler",
        "model.prior_draws": "sample_prior",
        "model.priors": "Priors between log_normal",
        "model.simulation": "Simulation simulate",
        "statespace.fitting": "fit fit_many",
        "statespace.guided": "guided_path",
        "statespace.likelihood": "MaximumLikelihood maximum_likelihood",
        "statespace.own_fit": "from_numpyro",
        "statespace.result": "Fit",
        "statespace.trajectories": "Trajectory trajectory",
    },
)
