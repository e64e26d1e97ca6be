"""Every flag changes the result, or is refused, or is reported as unused.

A command runs until it hands a stock over to be fitted. The model is then evaluated at fixed
points, and the samplers drive stand-ins for their compiled programs. Each flag is tried at two
values, so a setting that is laid out but never used gives the same numbers twice.
"""

import io
import json
import pickle
import shlex
import sys
from contextlib import redirect_stderr, redirect_stdout
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pytest

from sspm_lib import InputError, Priors, Sampler, Stock, data
from sspm_lib.app.cli import command as cli
from sspm_lib.app.configuration.settings import OF_INDEX, OF_STOCK, OF_YEAR
from sspm_lib.app.studies import audit, batch, saving
from sspm_lib.checks import peels
from sspm_lib.model import problem
from sspm_lib.model.options import LIMITED
from sspm_lib.statespace import fitting, presets
from sspm_lib.statespace.presets import PRESETS
from sspm_lib.statespace.unused import unused_settings
from tests.app.cli import stand_ins
from tests.app.cli.flag_cases import CASES, KINDS, write_files

PARSER, FIT_MANY = cli._parser(), fitting.fit_many
COMMANDS = {"fit": "fit", "advise": "advise", "audit": "audit", "batch": "batch --out out"}
BRIEF = {"--chains": 2, "--warmup": 20, "--draws": 20, "--retries": 0}
# These leave the fit itself alone, and have tests of their own below.
AROUND_THE_FIT = {"--json", "--out", "--quiet", "--retro", "--interim", "--grid", "--jobs"}
AROUND_THE_FIT |= {"--scheduler"}


def flags_of(command):
    """Each flag of a command by its first spelling, which for a switch is not --no-."""
    actions = PARSER._subparsers._group_actions[0].choices[command]._actions
    return {one.option_strings[0] for one in actions if one.option_strings} - {"-h"}


class Task(NamedTuple):
    """What a command hands over to be fitted, and `more` about the whole job."""

    stock: Stock
    priors: Priors
    seed: int
    sampler: Sampler
    more: Any

    @property
    def method(self):
        return self.seed, self.sampler, self.priors.laplace


class Reached(Exception):
    pass


def stop_at_fit(stocks, priors, *, seed, sampler, progress, **_):
    each = priors if isinstance(priors, list) else [priors]
    more = {"progress": progress, "each": each}
    raise Reached(Task(stocks[0], each[0], seed, sampler, more))


def stop_at_audit(stock, *, priors, **options):
    stop_at_fit([stock], priors, **options)


def stop_at_batch(stocks, priors, *, seed, sampler, **more):
    name, stock = next(iter(stocks.items()))
    if isinstance(stock, InputError):
        raise stock
    raise Reached(Task(stock, priors[name], seed, sampler, more))


def exactly(stock, priors):
    """Bytes that are equal only if the data and the priors are."""
    series = stock.years, stock.catch, *stock.index_table, *stock.covariates.values()
    data = [one.tolist() for one in series], stock.records, [*stock.covariates]
    return repr(data).encode() + pickle.dumps(priors)


def remembered(function, key_of=lambda *given, **options: repr((given, options))):
    """The same function, which does its work only once for the same arguments."""
    found = {}

    def again(*given, **options):
        if (key := key_of(*given, **options)) not in found:
            found[key] = function(*given, **options)
        return dict(found[key]) if isinstance(found[key], dict) else found[key]

    return again


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    write_files(place := tmp_path_factory.mktemp("flags"))
    return place


@pytest.fixture
def sent(folder, monkeypatch):
    """All that the samplers ask of their programs. Commands run among the cases' files."""
    monkeypatch.chdir(folder)
    monkeypatch.setattr(cli, "_parser", lambda: PARSER)
    monkeypatch.setattr(data, "read", remembered(data.read))
    monkeypatch.setattr(data, "read_stocks", remembered(data.read_stocks))
    prepare = remembered(problem.prepare, lambda stock, priors, *_: exactly(stock, priors))
    monkeypatch.setattr(problem, "prepare", prepare)
    monkeypatch.setattr(fitting, "prepare", prepare)
    preset = remembered(presets.preset, lambda name, stock, **own: exactly(stock, (name, own)))
    monkeypatch.setattr(presets, "preset", preset)
    return stand_ins.install(monkeypatch)


def run(line):
    """A command's exit code, output and errors, with brief chains unless it says otherwise."""
    brief = [f"{flag}={n}" for flag, n in BRIEF.items() if flag not in line and "read " not in line]
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as errors:
        code = cli.main([*shlex.split(line), *brief])
    return code, out.getvalue(), errors.getvalue()


def task_of(line, into_audit=False):
    """The first `Task` of a command, or else its refusal. An audit is slow to lay out."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fitting, "fit_many", stop_at_fit)
        patch.setattr(
            audit, *(("fit_many", stop_at_fit) if into_audit else ("audit", stop_at_audit))
        )
        patch.setattr(batch, "batch", stop_at_batch)
        try:
            code, _, errors = run(line)
        except Reached as reached:
            return reached.args[0]
    assert code == 2, line
    return errors


def same(one, other):
    return np.shape(one) == np.shape(other) and np.allclose(one, other, rtol=1e-9, atol=1e-9)


def sampled(task, sent):
    """A fit with the stand-ins, and what its sampler asked of them."""
    sent.clear()
    (fit,) = FIT_MANY([task.stock], task.priors, seed=task.seed, sampler=task.sampler)
    return fit, [*sent, *fit.draws["r"].shape]


def outcome(flag, one, other, sent):
    """What comes of a flag, from the tasks or refusals that two of its values lead to."""
    if isinstance(one, str):
        return "refused"
    if isinstance(other, str):
        return "changed"
    if one.method == other.method:
        ours, theirs = (stand_ins.posterior(task.stock, task.priors) for task in (one, other))
    else:
        ours, theirs = (sampled(task, sent)[1] for task in (one, other))
    if not same(ours, theirs):
        return "changed"
    fit = sampled(one, sent)[0]
    name = flag.removeprefix("--").removeprefix("from-").replace("-", "_")
    return "reported" if any(name in note for note in unused_settings(fit)) else "dropped"


def alike(ours, theirs):
    """Whether two commands would make the same fit, or both refuse."""
    if isinstance(ours, str) or isinstance(theirs, str):
        return isinstance(ours, str) and isinstance(theirs, str)
    if ours.method != theirs.method:
        return False
    if exactly(*ours[:2]) == exactly(*theirs[:2]):
        return True
    return same(stand_ins.posterior(*ours[:2]), stand_ins.posterior(*theirs[:2]))


def test_every_flag_and_every_name_that_a_flag_takes_has_a_case():
    every = {flag for command in cli.COMMANDS for flag in flags_of(command)}
    assert every == {case.flag for case in CASES} | AROUND_THE_FIT
    assert {*cli.COMMANDS} == {*COMMANDS, "read"}
    names = {"--prior": (*OF_STOCK, *OF_INDEX, *OF_YEAR), "--limit": LIMITED, "--preset": PRESETS}
    for flag, own in names.items():
        tried = {case.one.split("=")[0].split("@")[0] for case in CASES if case.flag == flag}
        assert tried >= {*own}
    assert KINDS.keys() >= PRESETS.keys()


@pytest.mark.parametrize("kind", KINDS)
def test_a_flag_changes_the_fit_of_every_command_or_is_refused_or_reported(kind, sent):
    model, has = KINDS[kind]
    faults = []
    for case in CASES:
        lines = [f"{model} {case.words(value)}" for value in (case.one, case.other)]
        one, other = (task_of(f"fit {line}") for line in lines)
        found, applies = outcome(case.flag, one, other, sent), case.applies(has)
        if found == "dropped" or (applies and found != "changed"):
            faults.append(f"fit {lines[0]}: {found}. {one if found == 'refused' else ''}")
        for command in (name for name in COMMANDS if name != "fit"):
            own = task_of(f"{COMMANDS[command]} {lines[0]}")
            if not alike(own, one):
                faults.append(f"{command} {lines[0]}: not as fit. {own}")
    assert not faults, "\n".join(faults)


def test_a_reading_flag_changes_what_read_shows(sent):
    for case in (case for case in CASES if case.flag in flags_of("read")):
        one, other = (run(f"read {case.words(value)}") for value in (case.one, case.other))
        tables = [
            [row for row in out.splitlines() if "Note" not in row] for _, out, _ in (one, other)
        ]
        assert one[0] == 0 and tables[0] != tables[1], case


@pytest.mark.parametrize("kind", KINDS)
def test_the_flags_around_a_fit_act_on_each_kind_of_model(kind, sent, monkeypatch):
    model, has = KINDS[kind]
    line = f"stock.csv {model}"
    for command in COMMANDS.values():
        assert task_of(f"{command} {line}").more["progress"]
        assert not task_of(f"{command} {line} --quiet").more["progress"]

    fox = f"{line} --shape fox --catch-cv 0.3 --seed 4 --thin 2"
    audited = task_of(f"audit {fox} --grid 0.5 --quiet", into_audit=True)
    if "steps" in has:
        assert "An audit is for the yearly model" in audited
    else:
        assert alike(audited, task_of(f"fit {fox}")) and not audited.more["progress"]
        assert [priors.gamma for priors in audited.more["each"]] == pytest.approx([1, 2])

    assert task_of(f"batch {line} --out out --jobs 3").more["executor"]._max_workers == 3
    assert task_of(f"batch {line} --out elsewhere").more["out"] == "elsewhere"

    def client(address, **_):
        return SimpleNamespace(get_executor=lambda **_: address, close=lambda **_: None)

    monkeypatch.setitem(sys.modules, "distributed", SimpleNamespace(Client=client))
    assert task_of(f"batch {line} --out out --scheduler made-up").more["executor"] == "made-up"

    low, high = (json.loads(run(f"advise {line} --json --interim {c}")[1]) for c in (1, 20))
    if "sampler" in has:
        assert low["catch"]["f_msy"] > high["catch"]["f_msy"]
    else:  # The interim catch is then an observation, and a small one may mean a small stock.
        assert low["catch"]["f_msy"] != pytest.approx(high["catch"]["f_msy"], rel=0.01)

    monkeypatch.setattr(peels, "fit_many", stop_at_fit)
    if "index" in has:
        with pytest.raises(Reached) as reached:
            run(f"fit {line} --retro 3")
        refits = 6 if "steps" in has else 3  # In continuous time, each hindcast is one too.
        assert len(reached.value.args[0].more["each"]) == refits
    else:
        assert "has no index" in task_of(f"fit {line} --retro 3")


@pytest.mark.parametrize("command", ["fit", "advise", "audit"])
def test_json_and_out_change_what_is_written(command, sent, tmp_path, monkeypatch):
    """No command asks what kind of model it holds before it writes, so one kind will do."""
    name = {"fit": "summary.json", "advise": "advice.json", "audit": "audit.json"}[command]
    writer = "advice_files" if command == "advise" else f"{command}_files"
    monkeypatch.setattr(saving, writer, lambda *_: {name: b"written"})
    monkeypatch.setattr(audit.Audit, "misfits", None)
    line = f"{command} stock.csv --from-effort cpue_a"
    _, text, errors = run(line)
    assert text.startswith("stock: ") and "effort has no effect" in " ".join(
        (text + errors).split()
    )
    _, text, _ = run(f"{line} --json --out {shlex.quote(str(tmp_path))}")
    assert any("effort has no effect" in note for note in json.loads(text)["cautions"])
    assert (tmp_path / name).read_bytes() == b"written"
