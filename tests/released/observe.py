"""What a release does, as plain data. The recorder and the tests both look through these functions.

They use only public names, so that they run on a release and on all later code.
"""

import csv
import hashlib
import io
import json
import re
import shlex
from collections.abc import Mapping
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import numpyro.distributions as dist
from sspm_lib.cli.main import main

import sspm_lib

# A prior of an uncommon family is known by its class, and by its density at these points.
PROBES = (0.3, 0.9)


def sspm(line):
    """A command line's exit code, standard output and standard error."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        try:
            code = main(shlex.split(line))
        except SystemExit as stop:
            code = stop.code
    return code, out.getvalue(), err.getvalue()


def flags_of(command):
    """The flags that a command's help lists. The parser would also take any prefix of one."""
    entries = re.findall(r"^  (-.*?)(?:  |$)", sspm(f"{command} --help")[1], re.MULTILINE)
    return {flag for entry in entries for flag in re.findall(r"--[\w-]+", entry)} - {"--help"}


def plain(value):
    """A prior, an option or a series in a form that JSON holds, with numbers to nine digits."""
    if isinstance(value, Mapping):
        return {str(key): plain(one) for key, one in value.items()}
    if isinstance(value, list | tuple):
        return [plain(one) for one in value]
    if isinstance(value, np.ndarray):
        return hashlib.sha256(str(plain(value.tolist())).encode()).hexdigest()[:12]
    if isinstance(value, dist.LogNormal | dist.Normal):
        return f"{type(value).__name__}({float(value.loc):.6g}, {float(value.scale):.6g})"
    if isinstance(value, dist.Distribution):
        with suppress(sspm_lib.InputError):  # A prior that was saved in words has no density.
            densities = [f"{float(value.log_prob(np.float64(x))):.5g}" for x in PROBES]
            return " ".join([type(value).__name__, *densities])
        return "in words"
    if isinstance(value, float):
        return float(f"{value:.9g}") if np.isfinite(value) else str(value)
    return value


def described(record, **parts):
    """The attributes of each part that the release had, as {"priors.r": ...}."""
    return {
        f"{kind}.{name}": plain(getattr(part, name))
        for kind, part in parts.items()
        for name in record["attributes"][kind]
    }


def opened(record, fit):
    """All that a fit holds."""
    found = described(record, stock=fit.stock, priors=fit.priors, sampler=fit.attempts[0].sampler)
    found |= {f"stock.{n}": plain(getattr(fit.stock, n)) for n in ("notes", "cautions", "roles")}
    found |= {f"draws.{name}": plain(fit.draws[name].ravel()) for name in fit.draws}
    found |= {f"stats.{name}": plain(fit.sample_stats[name].ravel()) for name in fit.sample_stats}
    found |= {name: plain(getattr(fit, name)) for name in ("seed", "catchability", "timed_out")}
    found["attempts"] = [[plain(one.seconds), one.gradients] for one in fit.attempts]
    return found | {"optimised": plain(getattr(fit, "optimised", None))}


def evaluated(call):
    """The value of a line of Python that uses the library's main names."""
    exported = {name: getattr(sspm_lib, name) for name in sspm_lib.__all__}
    return eval(call, exported | {"dist": dist, "replace": replace})


def called(record, call):
    """The stock or the priors that a line of Python gives."""
    result = evaluated(call)
    return described(record, **{type(result).__name__.lower(): result})


class _Reached(Exception):
    """Carries the arguments of `fit`."""


def asked(record, line):
    """The stock, priors and settings that a command line hands to `fit`, which is not run.

    Nor is `life_history`, which takes seconds. Its keywords are given with the rest.
    """
    life = {}

    def life_history(**keywords):
        life.update(keywords)
        return {}

    def stop(stock, priors, *, sampler, seed, catchability="sampled", **_):
        parts = described(record, stock=stock, priors=priors, sampler=sampler)
        raise _Reached(parts | {"seed": seed, "catchability": catchability, "life": life})

    with (
        mock.patch("sspm_lib.statespace.fit", stop),
        mock.patch("sspm_lib.statespace.biology.life_history", life_history),
    ):
        try:
            refusal = sspm(line)[2]
        except _Reached as reached:
            return reached.args[0]
    raise AssertionError(f"sspm {line} fitted nothing: {refusal}")


def leaves(record, path=()):
    """Each value of nested JSON, by its path. Of a list of records, the first stands for all."""
    if isinstance(record, list) and record and isinstance(record[0], dict):
        return leaves(record[0], (*path, 0))
    if not isinstance(record, dict):
        return {path: record}
    return {k: v for key, part in record.items() for k, v in leaves(part, (*path, key)).items()}


def layout(folder):
    """Each file of an output folder, with its JSON keys or its CSV columns."""
    found = {}
    for file in sorted(Path(folder).rglob("[!.]*.*")):
        name = file.relative_to(folder).as_posix()
        if name.startswith("."):
            continue
        found[name] = []
        if file.suffix == ".json":
            found[name] = [*leaves(json.loads(file.read_bytes()))]
        elif file.suffix == ".csv":
            found[name] = next(csv.reader(file.read_text(encoding="utf-8-sig").splitlines()))
    return found
