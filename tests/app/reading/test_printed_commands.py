"""Each command that a refusal prints must run, and must count no catch twice."""

import csv
import io
import math

import numpy as np
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

YEARS = np.arange(2001, 2009)
PARTS = ["Norway", "Trawl", "Alpha", "Hook and line", "Net or pot", "-1 zone", "Faroes, outer"]
PARTS += ['12" mesh', "St John's", "a|b", "x=1", "$HOME *", "Côte\x1b", "Catcher", "catch by pots"]
TOTALS = ["Total", "Total catch", "Zulu", "Sum, or about"]
VERSIONS = [("Nominal or raw", "GAM"), ("catch (official)", "catch (estimated)")]
INDICES = [(), ("cpue",), ("ibts or evhoe",), ("cpue", "cpue_std"), ("survey, May", "--x")]


@st.composite
def catches(draw):
    """Columns of catch, and the sums of them that count nothing twice."""
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    names = draw(st.lists(st.sampled_from(PARTS), min_size=2, max_size=3, unique=True))
    parts = random.integers(100, 900, (len(names), len(YEARS))).astype(float)
    whole, columns = parts.sum(axis=0), dict(zip(names, parts, strict=True))
    sums = {whole.sum(), *parts.sum(axis=1)}
    sums |= {whole.sum() - part.sum() for part in parts if len(parts) > 2}
    kind = draw(st.sampled_from(["parts", "total", "total with a slip", "subtotal", "versions"]))
    if kind == "versions":
        columns = dict(zip(draw(st.sampled_from(VERSIONS)), parts, strict=False))
        sums = {*parts[:2].sum(axis=1)}
    elif kind == "subtotal":
        columns["Group"] = parts[:2].sum(axis=0)
    elif kind != "parts":
        total = whole + (kind == "total with a slip") * (YEARS == 2003) * (whole * 0.03).round()
        columns[draw(st.sampled_from(TOTALS))] = total
        sums.add(total.sum())
    return columns, sums


def as_csv(columns, years):
    text = io.StringIO()
    rows = zip(years, *columns.values(), strict=True)
    csv.writer(text).writerows([["year", *columns], *rows])
    return text.getvalue()


@settings(
    derandomize=True,
    max_examples=50,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
@given(
    catch=catches(),
    index_names=st.sampled_from(INDICES),
    two_files=st.booleans(),
    gap=st.booleans(),
    shuffler=st.randoms(use_true_random=False),
)
def test_every_printed_command_runs_and_counts_no_catch_twice(
    write, sspm, catch, index_names, two_files, gap, shuffler
):
    columns, sums = catch
    # A year without a row adds a second question.
    years = [*YEARS[:-1], YEARS[-1] + gap]
    indices = {name: np.linspace(2, 0.4, len(YEARS)) ** n for n, name in enumerate(index_names, 1)}
    columns = dict(shuffler.sample([*columns.items()], len(columns)))
    tables = [columns, indices] if two_files and indices else [columns | indices]
    paths = [str(write(as_csv(one, years), f"it's {n}.csv")) for n, one in enumerate(tables)]

    answer = sspm("read", "--json", *["--"] * shuffler.randint(0, 1), *paths)
    assume(not isinstance(answer, dict))
    _, commands = answer
    assert commands
    for command in commands:
        result = sspm(*command)
        assert isinstance(result, dict), result
        used = {row["column"] for row in result["roles"] if row["role"] == "catch"}
        if used <= columns.keys():  # Nothing rules out that an unknown name is the catch.
            assert any(math.isclose(result["total_catch"], total) for total in sums), command
