import tomllib
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sspm_lib import InputError, Priors, Stock
from sspm_lib.app.cli.command import main
from sspm_lib.app.storage import toml_limits
from sspm_lib.app.storage.config import fit_config, read_toml, to_toml
from sspm_lib.app.storage.folder import Folder

EARLIER = (Path(__file__).parents[2] / "released/format2/config.toml").read_bytes()
EARLIER += b"\n[data.se]\ncpue = [0.1]\n"


@pytest.fixture
def file(tmp_path):
    return tmp_path / "config.toml"


@pytest.fixture
def saved(albacore_fit):
    indices = {"cpue": [3.0, 2.0], "campaña": [9.0, 7.0]}
    stock = Stock("São João", [2001, 2002], [10, 20], indices, se={"cpue": [0.1, 0.2]})
    return fit_config(replace(albacore_fit, stock=stock), 2, {"shape": "fox", "prior r": 0.3})


def outcomes_of_every_cut(content, file):
    """What is read from each start of the content that is not refused."""
    for length in range(len(content)):
        file.write_bytes(content[:length])
        try:
            yield read_toml(str(file))
        except InputError as error:
            assert str(file) in str(error)


@pytest.mark.parametrize("line_end", [b"\n", b"\r\n"])
def test_a_saved_config_that_is_cut_at_any_byte_is_refused_or_whole(saved, file, line_end):
    outcomes = [*outcomes_of_every_cut(saved.replace(b"\n", line_end), file)]
    whole = tomllib.loads(saved.decode()), []
    assert repr(outcomes) == repr([whole] * len(line_end))  # NaN is not equal to itself.


def test_a_cut_config_exits_2_even_when_the_data_are_named(saved, file, capsys, no_sampling):
    file.write_bytes(saved.partition(b"[prior]")[0])
    assert main(["fit", "hake", "--config", str(file)]) == 2
    assert "cut short" in capsys.readouterr().err


def test_a_saved_config_can_be_edited_and_extended(saved, file):
    file.write_bytes(saved.replace(b'"fox"', b'"free"') + b"[variants.a]\nseed = 3")
    content, cautions = read_toml(str(file))
    assert (content["shape"], content["variants"], cautions) == ("free", {"a": {"seed": 3}}, [])


def test_an_earlier_releases_config_that_is_cut_is_refused_or_gets_a_caution(file):
    Folder(file.parent, "fit").write({file.name: EARLIER})
    assert read_toml(str(file))[1] == []
    outcomes = [*outcomes_of_every_cut(EARLIER, file)]
    assert outcomes and all(content and cautions for content, cautions in outcomes)


def test_that_caution_names_the_indices_and_its_cure_ends_it(file, capsys):
    file.write_bytes(EARLIER.partition(b"[data.se]")[0])
    main(["fit", "--config", str(file), "--retro", "99"])
    caution = capsys.readouterr().err.splitlines()[0]
    assert "indices: 'cpue'; and standard errors for these: none" in caution
    file.write_bytes(EARLIER + caution.rpartition(": ")[2].encode())
    assert read_toml(str(file))[1] == []


@pytest.mark.parametrize("text", ["# Nothing yet.\n", "seed = 1", "# The settings\nseed = 1\n"])
def test_a_config_written_by_hand_needs_no_closing_line(file, text):
    file.write_text(text)
    assert read_toml(str(file)) == (tomllib.loads(text), [])


UNUSABLE = {
    "dotted key": ("a." * 1500 + "a = 1", "line 2: a key has over 10 parts"),
    "longer key": ("a." * 20_000 + "a = 1", "over 10 parts"),
    "quoted key": ("'a' . \"b\"." * 750 + "a = 1", "over 10 parts"),
    "table's name": ("[" + "a." * 20_000 + "a]", "over 10 parts"),
    "inline key": ("x = {" + "a." * 20_000 + "a = 1}", "over 10 parts"),
    "key after text": ("x = '''a'b\"\n#''''\n" + "a." * 1500 + "a = 1", "line 4: a key"),
    "integer": ("seed = " + "9" * 5000, "over 100 digits"),
    "spaced integer": ("seed = -" + "9_" * 5000 + "9", "over 100 digits"),
    "hexadecimal": ("seed = 0x" + "f" * 5000, "over 100 digits"),
    "decimal": ("extra-se = 0." + "1" * 5000, "over 100 digits"),
    "arrays": ("index = " + "[" * 5000 + "]" * 5000, "over 20 deep"),
    "arrays over lines": ("index = " + "[\n" * 400 + "]" * 400, "over 20 deep"),
    "inline tables": ("prior = " + "{a = " * 400 + "1" + "}" * 400, "over 20 deep"),
    "line": ("# " + "a" * 100_000, "line of over 100,000"),
    "text": ('stock = """' + "a\n" * 60_000 + '"""', "text has over 100,000"),
    "keys": ("".join(f"k{n} = 1\n" for n in range(20_000)), "over 20,000 keys"),
    "tables": ("[[a]]\n" * 20_000, "over 20,000 keys"),
    "variants": ("".join(f"[variants.v{n}]\n" for n in range(1001)), "over 1,000 variants"),
    "long value": ("seed = [" + "1,\n" * 5000 + "]", "Give a whole number"),
    "integer as text": (f'seed = "{"9" * 5000}"', "Give a whole number"),
    "chains": ("chains = " + "9" * 30, "Give at most 100,000"),
    "saved priors": ("[saved-priors]\nr = {by_index = 3}", "[saved-priors] cannot be used"),
    "pasted space": ("seed =\xa01", "no-break space"),
    "no text": ("\0a", "Give --config a TOML file"),
}


@pytest.mark.parametrize("case", UNUSABLE)
def test_an_unusable_config_exits_2_in_little_memory(case, file, capsys, no_sampling):
    content, cause = UNUSABLE[case]
    file.write_text(f'sources = "hake"\n{content}\n', encoding="utf-8")
    tracemalloc.start()
    code, peak = main(["fit", "--config", str(file)]), tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    message = capsys.readouterr().err
    assert code == 2 and cause in message and len(message) < 1000
    assert peak < 100e6  # Reading reserves room for a file of 50 MB.


@pytest.mark.parametrize(
    ("line", "count", "cause"),
    [("#" * 999, 50_000, "over 50 MB"), ("1," * 1000, 3101, "over 3,100,000 values")],
    ids=["size", "values"],
)
def test_a_huge_config_is_refused_and_not_cut(line, count, cause, file):
    file.write_text("x = [\n" + f"{line}\n" * count + "]\n")
    with pytest.raises(InputError, match=cause):
        read_toml(str(file))


@pytest.mark.parametrize(
    "make",
    [
        lambda more: "a." * (9 + more) + "a = 1",
        lambda more: "a = " + "9" * (100 + more),
        lambda more: "a = " + "[" * (20 + more) + "]" * (20 + more),
        lambda more: "a = 1\n" + "#" * (100_000 + more) + "\nb = 1",
    ],
    ids=["parts", "digits", "nesting", "line"],
)
def test_each_limit_is_where_the_manual_says(make, file):
    file.write_text(make(0))
    assert read_toml(str(file))[0] == tomllib.loads(make(0))
    file.write_text(make(1))
    with pytest.raises(InputError, match="over"):
        read_toml(str(file))


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.lists(st.sampled_from([*"\"'\\#\n=", "a." * 30, "[{" * 30, "9" * 200])).map("".join))
def test_names_and_comments_neither_break_a_limit_nor_hide_a_breach(name):
    comment = name.replace("\n", " ")
    text = to_toml({"data": {"name": name, "indices": {name: [1.5]}}}) + f"# {comment}\n"
    toml_limits.check_limits(text, "file")
    with pytest.raises(InputError, match="parts"):
        toml_limits.check_limits(text + "a." * 10 + "a = 1", "file")


def test_the_config_of_the_largest_stock_is_within_the_limits(albacore_fit, file):
    years, values = np.arange(1001, 2001), np.random.default_rng(0).lognormal(size=1000)
    indices = {f"index {n}": values for n in range(50)}
    stock = Stock("large", years, values, indices, se=indices)
    priors = Priors(depletion={int(year): (0.1, 0.9) for year in years})
    file.write_bytes(fit_config(replace(albacore_fit, stock=stock, priors=priors), 0, None))
    assert read_toml(str(file))[0]["data"]["se"]["index 49"][:-1] == values.tolist()
