"""The inputs that `record.py` gives a release. The tests read the copy in that release's record."""

import sspm_lib

SHORT = "--chains 2 --warmup 40 --draws 10 --retries 0 --quiet"
LAPLACE = "--chains 2 --draws 10 --quiet"

# Commands whose folders are kept, by the name of the folder.
SAVED = {
    "default": f"fit hake {SHORT}",
    "options": f"fit two.csv {SHORT} --seed 3 --shape free --first-year-noise --smooth-catch "
    "--catch-cv 1965=0.3,1972=0.1 --underreporting --extra-se 0.05 --timing survey=file "
    "--share-sigma-o --from-effort cpue --falling-f-msy --limit depletion=0.01..inf "
    "--prior msy=100..600 --prior rho=0..0.6 --prior p_lim=0.25 --prior nu=5 "
    "--prior beta[cpue]=0.6..1.2 --prior creep[cpue]=0.01 --prior sigma_q=0.01..0.05 "
    "--prior q[survey]=0.01..0.5 --prior depletion@1970=0.3..0.9 --prior biomass@first=1e3..9e3 "
    "--prior b_over_bmsy@last=0.3..2 --prior f_over_fmsy@1975=0.3..3",
    "informed": f"fit hake --preset informed {SHORT}",
    "jabba": f"fit two.csv --preset jabba {SHORT}",
    "cmsy": f"fit hake --preset cmsy {SHORT}",
    "cmsy-catch-only": f"fit hake --preset cmsy --catch-only {SHORT}",
    "catch-only": f"fit hake --catch-only --prior depletion@last=0.2..0.6 {SHORT}",
    "spict": f"fit albacore --preset spict {LAPLACE}",
    "laplace": f"fit quarters.csv --steps 4 --laplace --thin 2 {LAPLACE}",
    "failed-laplace": f"fit albacore --preset spict --time-limit 1e-9 {LAPLACE}",
    "continuous": f"fit two.csv --steps 2 {SHORT}",
    "timed-out": f"fit hake --time-limit 1e-9 {SHORT}",
    "peels": f"fit hake --retro 2 {SHORT}",
    "variants": f"fit --config variants.toml {SHORT}",
    "audit": f"audit hake --grid 0.3 {SHORT}",
    "batch": f"batch long.csv --priors priors.csv {SHORT}",
    "advice": "advise default --interim 200",
}
# Fits that are saved from Python. To spare compiling, some are another folder's with other priors.
SAVED_FROM_PYTHON = {
    "python": "fit(load('hake'), Priors(r=dist.Gamma(4.0, 12.0), phi=dist.Beta(9.0, 1.0)), "
    "catchability='marginalised', sampler=Sampler(chains=2, warmup=40, draws=10, retries=0))",
    "unrecorded-prior": "replace(open_fit('default'), priors=Priors(r=dist.Chi2(3.0)))",
    # The release ignored an unknown preset, and one of two rival priors, but saved them.
    "unknown-preset": "replace(open_fit('default'), priors=Priors(preset='banana'))",
    "rival-priors": "replace(open_fit('laplace'), priors=Priors(steps=4, laplace=True, "
    "sigma_o=(0.06, 0.6), index_ratio=(0.5, 2)))",
}

# Each is tried as flags, as a config file and, where it has columns, as a table of priors.
READING = [
    {"sources": "two.csv"},
    {"sources": "two.csv", "index": "survey", "start-year": 1967, "end-year": 1974},
    {"sources": "two.csv", "catch-only": True},
    {"sources": "odd.csv", "year": "a", "catch": "b", "index": "c", "se": "d", "scale": "log"},
    {"sources": "odd.csv", "year": "a", "catch": "b", "effort": "c"},
    {"sources": "long.csv", "stock": "north"},
    {"sources": "areas.csv", "stock-column": "box", "stock": "A"},
    {"sources": "areas.csv", "rows": "box=B"},
    {"sources": "areas.csv", "by": "box"},
    {"sources": "areas.csv", "repeats": "sum", "index": "cpue"},
    {"sources": "gap.csv", "gaps": "zero", "decimal": "comma"},
    {"sources": "stacked.csv", "header": "14"},
    {"sources": "book.xlsx", "sheet": "south"},
]
MODEL = [
    *({"preset": name} for name in ("informed", "jabba", "spict", "none")),
    *({"shape": shape} for shape in ("schaefer", "fox", "free", 1.5)),
    *({"resilience": name} for name in ("very-low", "low", "medium", "high")),
    {"natural-mortality": 0.3, "growth": 0.2, "maturity": 4, "selection": 3, "steepness": 0.8},
    {"longevity": 20},
    {"first-year-noise": True, "smooth-catch": True, "extra-se": 0.1, "timing": 0.5},
    {"catch-cv": 0.2, "underreporting": True, "from-effort": "cpue"},
    {"catch-cv": "1965=0.3,1970=0.1", "timing": "file"},
    {"catch-cv": "cv.csv", "share-q": "cpue,survey", "share-sigma-o": "cpue,survey"},
    {"falling-f-msy": True, "prior": {"p_lim": 0.25, "rho": 0.3, "nu": 4}},
    {"prior": {"beta": 0.8, "creep[cpue]": 0.02, "sigma_q": 0.03}},
    {"prior": {"r": "0.2..0.8", "K": "1e3..9e3", "phi": "0.5..1", "gamma": "1..3"}},
    {"prior": {"msy": "100..500", "sigma_p": "0.02..0.2", "sigma_o": "0.1..0.3"}},
    {
        "prior": {
            "q[survey]": "0.01..0.5",
            "depletion@1970": "0.3..0.9",
            "biomass@first": "1e3..9e3",
        }
    },
    {"prior": {"b_over_bmsy@last": "0.3..2", "f_over_fmsy@1975": "0.3..3"}},
    {"limit": {"depletion": "0.02..1.3", "harvest_rate": "0..0.9", "removal": "0..0.9"}},
    {"limit": {"sigma_p": "0..0.3", "sigma_o": "0.01..inf"}},
    {"steps": 4, "laplace": True, "seasons": 1, "stochastic-msy": True},
    {"steps": 4, "prior": {"sigma_f": "0.1..0.5", "sigma_c": "0.02..0.2", "first_f": "0.01..1"}},
    {"steps": 4, "prior": {"index_ratio": "0.5..2", "catch_ratio": "0.2..2"}},
    {"preset": "spict", "laplace": False, "stochastic-msy": False},
    {"preset": "jabba", "first-year-noise": False},
]
SAMPLER = [
    {"seed": 5, "chains": 3, "warmup": 50, "draws": 60, "thin": 2, "acceptance": 0.9},
    {"retries": 1, "time-limit": "none"},
]
ONLY_IN_A_CONFIG = [
    {"halvings": 4, "parameterisation": "centred", "batched": True, "catchability": "profiled"},
    {"priors": "own.csv", "out": "elsewhere", "retro": 1},
]
ONLY_IN_A_TABLE = [
    {"depletion_year": 1972, "depletion_low": 0.2, "depletion_high": 0.6, "catch_only": True},
    {"catch_cv@1965": 0.3, "timing[survey]": 0.5, "start_year": 1965, "end_year": 1974},
    {"StartYear": 1966, "EndYear": 1975, "Resilience": "Low", "btype": "CPUE", "e.creep": 2}
    | {"stb.low": 0.6, "stb.hi": 0.9, "endb.low": 0.1, "endb.hi": 0.4}
    | {"int.yr": 1970, "intb.low": 0.3, "intb.hi": 0.7},
    {"r.low": 0.2, "r.hi": 0.6, "btype": "biomass", "force.cmsy": True}
    | {"stb.low": 0.6, "stb.hi": 0.9, "endb.low": 0.1, "endb.hi": 0.4}
    | {"int.yr": 1970, "intb.low": 0.3, "intb.hi": 0.7},
]

# Calls whose keywords no signature lists. Together they must use every one of them.
CALLS = [
    "Priors()",
    "Priors(r=(0.2, 0.8), K=(1e3, 9e3), phi=0.9, sigma_p=0.1, gamma=(1, 3), sigma_o=0.2)",
    "Priors(q={'cpue': (0.01, 0.1)}, level=dist.Normal(0, 1), first_year_noise=True)",
    "Priors(msy=(100, 500), rho=(0, 0.5), p_lim=0.25, falling_f_msy=True, nu=4)",
    "Priors(beta=0.8, creep=(0, 0.03), sigma_q={'cpue': 0.02}, limits={'depletion': (0.02, 1.3)})",
    "Priors(depletion={1970: dist.Beta(2, 3)}, b_over_bmsy={1970: (0.5, 2)})",
    "Priors(f_over_fmsy={1970: (0.5, 2)}, biomass={1970: (1e3, 9e3)})",
    "Priors(catch_cv={1965: 0.2}, underreporting=True, smooth_catch=True, effort=['cpue'])",
    "Priors(extra_se=0.1, timing=0.5, share_q=True, share_sigma_o=[['cpue', 'survey']])",
    "Priors(steps=4, laplace=True, seasons=2, stochastic_msy=True)",
    "Priors(steps=4, sigma_f=0.2, sigma_c=0.1, first_f=(0.01, 1))",
    "Priors(steps=4, index_ratio=(0.5, 2), catch_ratio=(0.5, 2))",
    "preset('jabba', load('hake'), r=(0.1, 0.6))",
    "read('two.csv', catch_only=True, start_year=1967, end_year=1974)",
    "read('odd.csv', year='a', catch='b', index='c', se='d', scale='log')",
    "read('odd.csv', year='a', catch='b', effort='c')",
    "read('areas.csv', stock_column='box', stock='A')",
    "read('areas.csv', rows='box=B', fewest_values=3)",
    "read('areas.csv', by='box')",
    "read('areas.csv', repeats='sum', index='cpue')",
    "read('gap.csv', gaps='zero', decimal='comma')",
    "read('stacked.csv', header='14')",
    "read('book.xlsx', sheet='south')",
]


def write_inputs():
    """Write the files that the examples name into the working folder. All come from the hake."""
    import pandas as pd

    whole = sspm_lib.load("hake").to_frame().reset_index()
    north = whole[:12]
    south = north.assign(catch=north.catch / 2, cpue=north.cpue[::-1].to_numpy())
    survey = {"survey": (100 * north.cpue**0.8).round(), "survey_se": 0.15}
    quarters = [
        {"time_start": year + q / 4, "time_end": year + (q + 1) / 4, "fleet": fleet, "obs": value}
        for year, catch, cpue in whole.itertuples(index=False)
        for q, share in enumerate((0.2, 0.3, 0.3 + 0.02 * (year % 3), 0.2))
        for fleet, value in [(1, round(share * catch)), (2, cpue)][: 1 + (q == 0)]
    ]
    tables = {
        "two": north.assign(**survey, time_survey=north.year + 0.25),
        "odd": north.set_axis([*"abc"], axis=1).assign(d=0.1),
        "long": pd.concat([whole.assign(stock="north"), whole[1:].assign(stock="south")]),
        "areas": pd.concat([north.assign(box="A"), south.assign(box="B")]),
        "quarters": pd.DataFrame(quarters),
        "cv": pd.DataFrame({"year": [1965, 1970], "cv": [0.3, 0.1]}),
        "priors": pd.DataFrame({"stock": ["north"], "r_low": 0.2, "r_high": 0.6}),
        "own": pd.DataFrame({"stock": ["two"], "r_low": 0.2, "r_high": 0.6}),
    }
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    north.drop(4).to_csv("gap.csv", index=False, sep=";", decimal=",")
    with open("stacked.csv", "w") as file:
        file.write(north.to_csv(index=False) + south.to_csv(index=False))
    with pd.ExcelWriter("book.xlsx") as book:
        north.to_excel(book, sheet_name="north", index=False)
        south.to_excel(book, sheet_name="south", index=False)
    with open("variants.toml", "w") as file:
        file.write('sources = "hake"\n\n[variants."Low r"]\nresilience = "low"\n')
