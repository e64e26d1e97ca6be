"""What each release offered and saved must go on working. README.md describes the records."""

import inspect
import json
import pkgutil
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from importlib import import_module
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from sspm_lib.cli.main import main
from sspm_lib.studies.audit import Audit

import sspm_lib
from tests.released import observe
from tests.released.observe import leaves

HERE = Path(__file__).parent
SUMMARY = json.loads((HERE / "fit/summary.json").read_bytes())
RECORDS = {
    archive.parent.name: json.loads(zipfile.Path(archive, "record.json").read_bytes())
    for archive in sorted(HERE.glob("*/saved.zip"))
}
SAVED_FITS = [(name, folder) for name, record in RECORDS.items() for folder in record["fits"]]
DRAWN = ("options", "catch-only", "spict")
# Where a release's preset departed from its tool, and was corrected. docs/other_tools.md has the
# tools' rules. A saved fit keeps its priors, but a config file only names its preset.
CORRECTED = {
    "jabba": ["priors.extra_se"],
    "cmsy": ["priors.depletion", "priors.phi", "priors.biomass"],
}


def check_signature(released, now):
    """Raise unless every call that suited the `released` arguments suits the function `now`."""
    old = inspect.signature(eval(f"lambda {released}: None")).parameters.values()
    new = inspect.signature(now)
    named = [p for p in old if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    in_order = [p.name for p in old if p.kind is p.POSITIONAL_OR_KEYWORD]
    new.bind(**{p.name: 0 for p in named if p.default is p.empty})
    new.bind(**{p.name: 0 for p in named})
    if [*new.bind_partial(*in_order).arguments] != in_order:
        raise TypeError("the arguments changed places")
    stars = {p.kind for p in old} & {
        inspect.Parameter.VAR_POSITIONAL,
        inspect.Parameter.VAR_KEYWORD,
    }
    if not stars <= {p.kind for p in new.parameters.values()}:
        raise TypeError("a starred argument is gone")


def check_name(line):
    name, called, arguments = line.partition("(")
    owner, _, member = name.rpartition(".")
    if ":" in owner and not called:
        # A field without a default belongs to the instances, and the class only declares it.
        classes = pkgutil.resolve_name(owner).__mro__
        if any(member in inspect.get_annotations(one) for one in classes):
            return
    found = pkgutil.resolve_name(name) if ":" in name else import_module(name)
    if called:
        check_signature(arguments.removesuffix(")"), found)


@pytest.mark.parametrize("release", [".", *RECORDS])
def test_released_names_and_signatures_hold(release):
    broken = []
    for line in (HERE / release / "names.txt").read_text(encoding="utf-8").splitlines():
        try:
            check_name(line)
        except (ImportError, AttributeError, TypeError) as error:
            broken.append(f"{line}: {error}")
    assert not broken, "\n".join(["If a module moved, add it to sspm_lib/moved.py.", *broken])


@pytest.mark.parametrize(
    "now", ["b, a=0, *, c=0", "a, b, *, c=0", "a, b=0", "a, *, b=0, c=0", "a, b=0, *, c=0, d"]
)
def test_a_changed_signature_is_caught_and_a_new_option_is_not(now):
    check_signature("a, b=..., *, c=...", lambda a, b=0, e=0, *, c=0, d=0: None)
    with pytest.raises(TypeError):
        check_signature("a, b=..., *, c=...", eval(f"lambda {now}: None"))


def test_released_flags_are_accepted(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (HERE / "flags.txt").read_text(encoding="utf-8").splitlines():
        command, *flag = line.split()
        needed = ["--out", "out"] if command == "batch" else []
        # A flag that the parser refused would exit here, before the source is looked for.
        assert main([command, "absent.csv", *flag, *needed]) == 2
        assert capsys.readouterr().err.startswith("sspm: ")


def test_a_script_installed_by_the_release_still_runs():
    script = "from sspm_lib.app.cli import main; raise SystemExit(main())"
    printed = subprocess.check_output([sys.executable, "-c", script, "read", "hake", "--json"])
    assert json.loads(printed)["first_year"] == sspm_lib.load("hake").years[0]


def test_a_released_fit_opens_whole():
    fit = sspm_lib.open_fit(HERE / "fit")
    with xr.open_datatree(HERE / "fit/posterior.nc", engine="h5netcdf") as tree:
        for name, values in tree["posterior"].data_vars.items():
            np.testing.assert_equal(fit.draws[name], values.values)
        for name in {*tree["sample_stats"].data_vars} - {"diverging"}:
            np.testing.assert_equal(fit.sample_stats[name], tree["sample_stats"][name].values)

    table, stock = pd.read_csv(HERE / "stocks.csv", index_col="year"), fit.stock
    series = {"catch": stock.catch, **stock.indices, "survey_se": stock.se["survey"]}
    for name, values in series.items():
        expected = table[name].fillna(0) if name == "survey_se" else table[name]
        np.testing.assert_equal(values[: len(table)], expected.to_numpy())
    assert [*stock.years] == [*table.index] and [*stock.notes] == SUMMARY["notes"][:6]

    priors, (attempt,) = fit.priors, fit.attempts
    for prior, ends in ((priors.r, [0.2, 0.8]), (priors.sigma_o["survey"], [0.05, 0.3])):
        assert np.exp(prior.loc + np.array([-1.959964, 1.959964]) * prior.scale) == pytest.approx(
            ends
        )
    assert priors.phi == 0.9 and priors.gamma.scale == 0.7 and not priors.first_year_noise
    assert (fit.seed, fit.catchability) == (3, "sampled")
    assert (attempt.sampler.chains, attempt.sampler.warmup, attempt.sampler.thin) == (2, 100, 2)


def test_a_fit_in_format_2_opens_with_its_options():
    fit = sspm_lib.open_fit(HERE / "format2")
    then = leaves(json.loads((HERE / "format2/summary.json").read_bytes()))
    for key, value in leaves(fit.to_dict()).items():
        if key in then and isinstance(value, float):
            assert value == pytest.approx(then[key]), key
    assert fit.draws["catch"].shape[-1] + 1 == fit.draws["wander"].shape[-1]
    assert fit.priors.catch_cv == {1965: 0.3, 1980: 0.1} and [*fit.priors.depletion] == [1980]
    assert (fit.priors.preset, fit.priors.timing, fit.priors.creep) == ("jabba", 0.5, 0.01)


def test_a_released_fit_gives_the_json_and_tables_that_it_saved(tmp_path):
    shutil.copytree(HERE / "fit", tmp_path, dirs_exist_ok=True)
    sspm_lib.save(sspm_lib.open_fit(tmp_path), tmp_path)
    then, now = leaves(SUMMARY), leaves(json.loads((tmp_path / "summary.json").read_bytes()))
    assert then.keys() <= now.keys()
    for key, value in then.items():
        if isinstance(value, int | float):
            assert now[key] == pytest.approx(value), key
    for file in (HERE / "fit").glob("*.csv"):
        old, new = pd.read_csv(file), pd.read_csv(tmp_path / file.name)
        assert [*old] == [column for column in new if column in old]
        if file.stem in ("estimates", "trajectories", "index_fits"):  # The others are simulated.
            pd.testing.assert_frame_equal(new[[*old]], old)


def test_an_audit_and_a_batch_keep_their_released_keys_and_columns(monkeypatch, tmp_path):
    fit = sspm_lib.open_fit(HERE / "fit")
    fit = replace(fit, priors=fit.priors.with_shape("schaefer"))
    monkeypatch.chdir(tmp_path)
    sspm_lib.save(Audit({0.3: fit, 0.5: fit}, 0.5, fit.priors), "audit")
    for release in RECORDS:
        check_layout(release, "audit", "audit")
    audit = json.loads(Path("audit/audit.json").read_bytes())
    assert leaves(json.loads((HERE / "audit.json").read_bytes())).keys() <= leaves(audit).keys()

    monkeypatch.setattr(sspm_lib.statespace, "fit", lambda *_, **__: fit)
    old, new = pd.read_csv(HERE / "batch.csv"), sspm_lib.batch([fit.stock]).reset_index()
    assert [*old] == [column for column in new if column in old]


@pytest.fixture
def record(release, tmp_path, monkeypatch):
    """A release's record. The working folder holds the files that it read and wrote."""
    with zipfile.ZipFile(HERE / release / "saved.zip") as archive:
        archive.extractall(tmp_path, [n for n in archive.namelist() if not n.endswith(".html")])
    monkeypatch.chdir(tmp_path)
    return RECORDS[release]


@pytest.fixture
def blank_figures(folder, monkeypatch):
    """Figures take most of a report's time, so only one fit of each kind of model draws them."""

    def refuse(*_, **__):
        raise ValueError("The report says that this cannot be drawn.")

    monkeypatch.setattr(plt.Figure, "savefig", lambda *_, **__: None)
    if folder not in DRAWN:
        monkeypatch.setattr(plt.Figure, "subplots", refuse)


def check_kept(then, now):
    """Raise unless `now` has all that `then` had. It may have more."""
    assert {key: now.get(key, "gone") for key in then} == then


def check_layout(release, folder, written):
    """Raise unless `written` has each file, JSON key and column that the release's `folder` had."""
    now = observe.layout(written)
    with zipfile.ZipFile(HERE / release / "saved.zip") as archive:
        names = [name for name in archive.namelist() if name.startswith(f"{folder}/")]
        archive.extractall("then", names)
    then = observe.layout(Path("then", folder))
    assert then and then.keys() <= now.keys()
    for name, keys in then.items():
        assert not [key for key in keys if key not in now[name]], name
        if name.endswith(".csv"):
            assert keys == [column for column in now[name] if column in keys], name


def test_the_record_of_each_release_is_there():
    assert {*RECORDS} >= {"f8db158"}


@pytest.mark.parametrize("release", RECORDS)
def test_each_command_has_its_released_flags(release):
    lines = [line.split() for line in (HERE / release / "flags.txt").read_text().splitlines()]
    now = {command: observe.flags_of(command) for command in dict(lines)}
    assert not [(command, flag) for command, flag in lines if flag not in now[command]]


@pytest.mark.parametrize("release", RECORDS)
def test_released_flags_config_keys_and_columns_ask_for_the_same_fit(record):
    for case in record["settings"]:
        for line in case["lines"]:
            print(line)
            check_kept(record["usual"] | case["changes"], observe.asked(record, line))


@pytest.mark.parametrize("release", RECORDS)
def test_released_keywords_give_the_same_priors_and_stocks(record):
    for call, then in record["calls"].items():
        print(call)
        corrected = CORRECTED.get(then.get("priors.preset"), [])
        kept = {key: value for key, value in then.items() if key not in corrected}
        check_kept(kept, observe.called(record, call))


@pytest.mark.parametrize("release", RECORDS)
def test_read_keeps_its_released_keys(record):
    now = json.loads(observe.sspm("read two.csv --json")[1])
    assert leaves(record["read"]).keys() <= leaves(now).keys()


@pytest.mark.parametrize(("release", "folder"), SAVED_FITS)
def test_a_saved_fit_holds_the_same_stock_priors_draws_and_summary(record, folder):
    fit = sspm_lib.open_fit(folder)
    check_kept(record["fits"][folder]["holds"], observe.opened(record, fit))
    then, now = json.loads(Path(folder, "summary.json").read_bytes()), leaves(fit.to_dict())
    for key, value in leaves(then).items():
        if key[0] not in ("origin", "retrospective") and isinstance(value, int | float):
            assert now[key] == pytest.approx(value), key
    table = pd.read_csv(Path(folder, "estimates.csv"), index_col="name")
    pd.testing.assert_frame_equal(fit.summary()[[*table]], table, check_names=False)


@pytest.mark.parametrize(("release", "folder"), SAVED_FITS)
def test_a_saved_fit_gives_advice(record, folder):
    then = record["fits"][folder]["advice"]
    code, printed, errors = observe.sspm(f"advise {folder} --json")
    assert code == (0 if then["diagnostics"]["ok"] else 3), errors
    now = json.loads(printed)
    assert leaves(then).keys() <= leaves(now).keys()
    if not record["fits"][folder]["holds"]["priors.steps"]:  # Continuous time simulates its advice.
        assert now["catch"] == pytest.approx(then["catch"])


@pytest.mark.parametrize(("release", "folder"), SAVED_FITS)
def test_a_saved_fit_gives_its_report_and_tables_again(release, record, folder, blank_figures):
    sspm_lib.save(sspm_lib.open_fit(folder), "again")
    page = Path("again/report.html").read_text(encoding="utf-8")
    assert record["fits"][folder]["holds"]["stock.name"] in page
    if folder in DRAWN:
        assert "cannot be drawn" not in page
    if not Path(folder, "peels.csv").exists():  # Peels are not stored, but fitted again.
        check_layout(release, folder, "again")
    for name in ("trajectories.csv", "index_fits.csv"):
        then, now = pd.read_csv(Path(folder, name)), pd.read_csv(Path("again", name))
        pd.testing.assert_frame_equal(now[[*then]], then)


@pytest.mark.parametrize(("release", "folder"), SAVED_FITS)
def test_a_saved_config_asks_for_the_fit_that_it_was_saved_with(record, folder):
    then = record["fits"][folder]["holds"]
    again = " --prior r=0.3" if then["priors.r"] == "in words" else ""
    now = observe.asked(record, f"fit --config {folder}/config.toml{again}")
    may_differ = CORRECTED.get(then["priors.preset"], []) + (["priors.r"] if again else [])
    check_kept({key: then[key] for key in now if key in then and key not in may_differ}, now)


@pytest.mark.parametrize("release", RECORDS)
@pytest.mark.parametrize("folder", ["peels", "variants", "batch", "advice"])
def test_a_command_runs_again_in_its_released_folder(release, record, folder, blank_figures):
    code, _, errors = observe.sspm(record["commands"][folder])
    assert code in (0, 3), errors
    check_layout(release, folder, folder)
