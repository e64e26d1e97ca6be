"""The kinds of model, and two values of each flag that must give different results."""

from typing import NamedTuple

import numpy as np
import pandas as pd

# Each kind of model: its flags, and what it has.
KINDS = {
    "yearly": ("", "yearly index sampler nuts any-curve"),
    "catch-only": ("--catch-only", "yearly sampler any-curve"),
    "continuous": ("--steps 4", "steps index sampler nuts"),
    "laplace": ("--steps 4 --laplace", "steps index"),
    "informed": ("--preset informed", "yearly index sampler nuts"),
    "jabba": ("--preset jabba", "yearly index sampler nuts own-catch-error only-yearly"),
    "cmsy": ("--preset cmsy", "yearly index sampler nuts own-catch-error only-yearly"),
    "cmsy-catch-only": ("--preset cmsy --catch-only", "yearly sampler own-catch-error only-yearly"),
    "spict": ("--preset spict", "steps index"),
}


class Case(NamedTuple):
    """Two values of a flag, which must differ in effect in each kind of model that `needs` allows.

    A need that starts with ! is something that the model must not have.
    """

    flag: str
    one: str
    other: str
    needs: str = ""
    beside: str = ""
    source: str = "stock.csv"

    def applies(self, has):
        return all((need.strip("!") in has.split()) != ("!" in need) for need in self.needs.split())

    def words(self, value):
        own = value if value.startswith("--") else value and f"{self.flag} {value}"
        return f"{self.source} {self.beside} {own}"


def switch(flag, *rest):
    return Case(flag, flag, flag.replace("--", "--no-"), *rest)


def prior(name, needs="", one="0.2..0.4", other="0.3..0.7"):
    return Case("--prior", f"{name}={one}", f"{name}={other}", needs)


def limit(name, needs="yearly"):
    return Case("--limit", f"{name}=0..0.001", f"{name}=0..0.002", needs)


LIFE = "--longevity 25"
CASES = [
    Case("--year", "year", "later", source="years.csv"),
    Case("--catch", "catch", "cpue_b"),
    Case("--index", "cpue_a", "cpue_b", "index"),
    Case("--se", "u", "v", "index", "--index a", "columns.csv"),
    Case("--stock", "cod", "ling", source="stocks.csv"),
    Case("--sheet", "cod", "ling", source="stocks.xlsx"),
    Case("--decimal", "point", "comma", source="marks.csv"),
    Case("--effort", "cpue_a", "cpue_b", "index"),
    Case("--scale", "log", "linear", "index"),
    Case("--rows", "area=north", "area=south", source="areas.csv"),
    Case("--by", "code", "", "index", "--repeats sum --index cpue_a", "codes.csv"),
    Case("--header", "16", "", source="tables.csv"),
    Case("--stock-column", "area", "gear", "", "--stock north --repeats sum", "areas.csv"),
    Case("--gaps", "zero", "", source="gap.csv"),
    Case("--repeats", "sum", "", source="twice.csv"),
    switch("--catch-only", "yearly"),
    Case("--start-year", "2001", "2002"),
    Case("--end-year", "2011", "2012"),
    Case("--config", "one.toml", "other.toml"),
    Case("--priors", "one.csv", "other.csv"),
    Case("--preset", "informed", "none"),
    Case("--preset", "jabba", "none", "yearly"),
    Case("--preset", "cmsy", "none", "yearly"),
    Case("--preset", "spict", "none", "index"),
    Case("--shape", "fox", "3"),
    Case("--resilience", "low", "high"),
    Case("--natural-mortality", "0.1", "0.2"),
    Case("--longevity", "25", "40"),
    Case("--growth", "0.1", "0.2", beside=LIFE),
    Case("--maturity", "4", "6", beside=LIFE),
    Case("--selection", "3", "5", beside=LIFE),
    Case("--steepness", "0.5", "0.8", beside=LIFE),
    *map(prior, ("r", "phi", "sigma_p", "gamma")),
    *(prior(name, "", "100..400", "200..900") for name in ("K", "msy", "biomass@2005")),
    *map(prior, ("depletion@2005", "depletion@first", "depletion@last", "b_over_bmsy@2005")),
    prior("f_over_fmsy@2005", "yearly"),
    prior("rho", "yearly"),
    prior("p_lim", "yearly", "0.8", "0.9"),
    *(prior(name, "index") for name in ("q", "sigma_o", "q[cpue_b]", "sigma_o[cpue_b]")),
    *(prior(name, "yearly index") for name in ("nu", "creep", "sigma_q", "beta", "beta[cpue_b]")),
    *(prior(name, "steps") for name in ("sigma_f", "sigma_c", "catch_ratio", "first_f")),
    *(prior(name, "steps") for name in ("index_ratio", "index_ratio[cpue_b]")),
    *map(limit, ("depletion", "harvest_rate", "removal", "sigma_p")),
    limit("sigma_o", "yearly index"),
    switch("--first-year-noise", "yearly"),
    Case("--catch-cv", "0.1", "0.3"),
    Case("--catch-cv", "2000=0.1,2005=0.2", "2000=0.1,2008=0.2"),
    switch("--underreporting", "yearly", "--catch-cv 0.2"),
    switch("--smooth-catch", "yearly"),
    switch("--falling-f-msy", "yearly", "--prior p_lim=0.9"),
    Case("--extra-se", "0.1", "0.3", "index"),
    Case("--timing", "0.25", "0.75", "index"),
    Case("--timing", "cpue_b=0.25", "cpue_b=0.75", "index"),
    Case("--timing", "0", "file", "yearly index", source="quarters.csv"),
    Case("--timing", "0.25", "0.75", "yearly index", "--from-effort cpue_a,cpue_b"),
    Case("--share-q", "cpue_a,cpue_b", "none", "index"),
    Case("--share-sigma-o", "cpue_a,cpue_b", "none", "index"),
    Case("--from-effort", "cpue_a", "cpue_b", "index", "--catch-cv 0.2"),
    Case("--from-effort", "cpue_a", "cpue_b", "index own-catch-error"),
    Case("--steps", "2", "8", "index !only-yearly"),
    switch("--laplace", "steps"),
    Case("--seasons", "2", "4", "steps", source="quarters.csv"),
    switch("--stochastic-msy", "steps"),
    Case("--covariate", "cpue_a", "cpue_b", "yearly index"),
    Case("--regimes", "2005", "2008", "yearly index"),
    Case("--reference-productivity", "mean", "2003", "yearly index", "--regimes 2005"),
    Case("--prior", "effect=0.1", "effect=0.3", "yearly index", "--regimes 2005"),
    prior("sigma_r", "yearly index"),
    Case("--curve", "ricker", "beverton-holt", "any-curve", "--natural-mortality 0.2"),
    Case("--natural-mortality", "0.1", "0.2", "any-curve", "--curve ricker --prior r=0.2..0.6"),
    Case(
        "--prior",
        "curve_parameter[shape]=-0.5",
        "curve_parameter[shape]=0.5",
        "any-curve",
        "--curve schnute --natural-mortality 0.2",
    ),
    Case("--seed", "1", "2"),
    Case("--chains", "3", "5"),
    Case("--warmup", "40", "400", "sampler"),
    Case("--draws", "30", "40"),
    Case("--thin", "2", "9", "sampler"),
    Case("--acceptance", "0.7", "0.9", "nuts"),
    Case("--retries", "1", "0", "sampler"),
    Case("--time-limit", "1e-9", "none"),
]


def write_files(folder):
    """The files that the cases read. Each has 14 years, so all models have arrays of one size."""
    t = np.arange(14)
    a, b = (3 - 0.15 * t + 0.1 * np.sin(t)).round(3), (2 - 0.1 * t + 0.2 * np.cos(t)).round(3)
    one = pd.DataFrame({"year": 2000 + t, "catch": 20 + 3 * t - t**2 // 5, "cpue_a": a})
    other = one.assign(catch=one.catch[::-1].to_numpy(), cpue_a=b)
    north, south = one.assign(area="north", gear="net"), other.assign(area="south", gear="north")
    times = {"timeC": 2000 + np.arange(56) / 4, "obsC": np.outer(one.catch, [1, 2, 4, 3]).ravel()}
    tables = {
        "stock": one.assign(cpue_b=b),
        "columns": one.drop(columns="cpue_a").assign(a=a, b=b, u=0.1 + t / 100, v=0.3 - t / 100),
        "years": one.assign(later=one.year + 5),
        "stocks": pd.concat([one.assign(stock="cod"), other.assign(stock="ling")]),
        "areas": pd.concat([north, south, north.assign(gear="north", catch=1, cpue_a=b)]),
        "codes": pd.concat([one.assign(code=1), other.assign(code=2)]),
        "gap": one.drop(5),
        "twice": pd.concat([one, other]),
        "quarters": pd.DataFrame(times).join(pd.DataFrame({"timeI": 2000.5 + t, "obsI": a})),
        "one": pd.DataFrame({"stock": ["stock"], "r_low": 0.1, "r_high": 0.3}),
        "other": pd.DataFrame({"stock": ["stock"], "r_low": 0.2, "r_high": 0.6}),
    }
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    with pd.ExcelWriter(folder / "stocks.xlsx") as book:
        one.to_excel(book, sheet_name="cod", index=False)
        other.to_excel(book, sheet_name="ling", index=False)
    marks = [f"{2000 + n};1,{200 + 31 * n};{30 - n}" for n in t]
    texts = {
        "tables.csv": one.to_csv(index=False) + other.to_csv(index=False),
        "marks.csv": "\n".join(["year;catch;cpue", *marks]),
        "one.toml": 'prior.r = "0.1..0.3"',
        "other.toml": 'prior.r = "0.2..0.6"',
    }
    for name, text in texts.items():
        (folder / name).write_text(text)
