"""Record a release. README.md says how to run this."""

import csv
import json
import re
import shlex
import sys
import zipfile
from contextlib import chdir
from dataclasses import fields
from pathlib import Path
from unittest import mock

import examples
import observe
import record_names
from sspm_lib.cli.flags import FLAGS
from sspm_lib.cli.main import COMMANDS
from sspm_lib.data.options import Options

import sspm_lib
from sspm_lib.model.options import OPTIONS
from sspm_lib.model.priors import BELIEFS, names

HERE = Path(__file__).resolve().parent
ATTRIBUTES = {
    "stock": ["name", "unit", "years", "catch", "indices", "se", "records"],
    "priors": [*names(), *BELIEFS, *OPTIONS, "first_year_noise"],
    "sampler": [one.name for one in fields(sspm_lib.Sampler)],
}


def as_flags(settings):
    words = [settings["sources"]]
    for name, value in settings.items():
        if isinstance(value, dict):
            words += [f"--{name}={part}={one}" for part, one in value.items()]
        elif isinstance(value, bool):
            words.append(f"--{name}" if value else f"--no-{name}")
        elif name != "sources":
            words += [f"--{name}", str(value)]
    return f"fit {shlex.join(words)}"


def as_config(settings, name):
    lines = []
    for key, value in settings.items():
        parts = value if isinstance(value, dict) else {}
        lines += [f'{key}."{part}" = {json.dumps(one)}' for part, one in parts.items()]
        lines += [] if parts else [f"{key} = {json.dumps(value)}"]
    Path(f"{name}.toml").write_text("\n".join(lines))
    return f"fit --config {name}.toml"


def as_table(settings, name):
    row = {"stock": "two"}
    for key, value in settings.items():
        if key == "limit":
            row |= {f"limit[{part}]": ends for part, ends in value.items()}
        elif key == "prior":
            for part, prior in value.items():
                columns = [f"{part}_low", f"{part}_high"] if isinstance(prior, str) else [part]
                row |= dict(zip(columns, str(prior).split(".."), strict=True))
        else:
            row[key.replace("-", "_")] = value
    with open(f"{name}.csv", "w", newline="") as file:
        csv.writer(file).writerows([row.keys(), row.values()])
    return f"fit two.csv --priors {name}.csv"


def command_lines():
    """Each example as the command lines that must all ask for the same fit."""
    flagged = [*examples.READING, *examples.MODEL, *examples.SAMPLER]
    configured = [*flagged, *examples.ONLY_IN_A_CONFIG]
    tabled = [*examples.MODEL, *examples.ONLY_IN_A_TABLE]
    if missing := FLAGS.keys() - {key.replace("-", "_") for one in configured for key in one}:
        raise SystemExit(f"Add an example of the settings {missing}.")
    for number, one in enumerate([*configured, *examples.ONLY_IN_A_TABLE]):
        settings, name = {"sources": "two.csv"} | one, f"example-{number}"
        lines = [as_flags(settings)] if one in flagged else []
        lines += [as_config(settings, name)] if one in configured else []
        yield lines + ([as_table(one, name)] if one in tabled else [])


def settings_record(record):
    """What each example asks for, as its differences from the first."""
    usual, cases = observe.asked(record, "fit two.csv"), []
    for lines in command_lines():
        first, *others = (observe.asked(record, line) for line in lines)
        assert all(other == first for other in others), lines
        cases.append({"lines": lines, "changes": {k: v for k, v in first.items() if v != usual[k]}})
    return {"usual": usual, "settings": cases}


def calls_record(record):
    keywords = {*ATTRIBUTES["priors"], *(one.name for one in fields(Options))} - {"preset"}
    if missing := keywords - {*re.findall(r"(\w+)=", " ".join(examples.CALLS))}:
        raise SystemExit(f"Add a call with the keywords {missing}.")
    return {call: observe.called(record, call) for call in examples.CALLS}


def save_folders():
    """Fill each folder that is not there yet, and return the command that writes each."""
    commands = {name: f"{line} --out {name}" for name, line in examples.SAVED.items()}
    for name, line in commands.items():
        if not Path(name).exists():
            code, _, errors = observe.sspm(line)
            assert code in (0, 3), errors
    for name, call in examples.SAVED_FROM_PYTHON.items():
        if not Path(name).exists():
            sspm_lib.save(observe.evaluated(call), name)
    return commands


def fit_record(record, folder):
    advice = json.loads(observe.sspm(f"advise {folder} --json")[1])
    return {"holds": observe.opened(record, sspm_lib.open_fit(folder)), "advice": advice}


def whole_record():
    """Write the inputs and outputs into the working folder, and return what record.json holds."""
    examples.write_inputs()
    with mock.patch("matplotlib.figure.Figure.savefig"):  # The pages are not kept.
        record = {"attributes": ATTRIBUTES, "commands": save_folders()}
    record |= settings_record(record) | {"calls": calls_record(record)}
    record["read"] = json.loads(observe.sspm("read two.csv --json")[1])
    folders = sorted(file.parent.as_posix() for file in Path().rglob("posterior.nc"))
    return record | {"fits": {folder: fit_record(record, folder) for folder in folders}}


def main(release):
    target, scratch = HERE / release, HERE.parents[1] / "_build/released" / release
    if target.exists():
        raise SystemExit(f"{target} is there already, and a record is never changed.")
    scratch.mkdir(parents=True, exist_ok=True)
    with chdir(scratch):
        Path("record.json").write_text(json.dumps(whole_record(), indent=1))
    flags = [f"{name} {flag}" for name in COMMANDS for flag in sorted(observe.flags_of(name))]
    target.mkdir()
    (target / "flags.txt").write_text("\n".join(flags) + "\n")
    (target / "names.txt").write_text("\n".join(record_names.names()) + "\n", encoding="utf-8")
    with zipfile.ZipFile(target / "saved.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for file in sorted(file for file in scratch.rglob("*") if file.is_file()):
            content = b"" if file.suffix == ".html" else file.read_bytes()
            archive.writestr(file.relative_to(scratch).as_posix(), content)


if __name__ == "__main__":
    main(sys.argv[1])
