import numpy as np
import pytest

from sspm_lib import life_history


def ends(prior):
    return pytest.approx(np.exp(prior.loc + np.array([-1.959964, 1.959964]) * prior.scale))


def test_life_history_flags_set_r_and_the_shape_over_a_preset(asked):
    line = "fit hake --preset informed --longevity 25 --growth 0.2 --maturity 4 --selection 3"
    priors = asked(f"{line} --steepness 0.8")[1]["priors"]
    life = life_history(longevity=25, growth=0.2, maturity=4, selection=3, steepness=0.8)
    assert life["r"] == ends(priors.r) and life["gamma"] == ends(priors.gamma) and priors.msy


@pytest.mark.parametrize(
    ("flags", "gamma"),
    [("--shape fox", 1), ("--prior gamma=3", 3), ("--prior gamma=1..4", 2), ("--preset cmsy", 2)],
)
def test_a_shape_set_some_other_way_keeps_the_life_historys_f_msy(asked, flags, gamma):
    priors = asked(f"fit hake --natural-mortality 0.2 {flags}")[1]["priors"]
    f_msy = life_history(natural_mortality=0.2, shape=1)["r"]
    assert gamma * np.array(f_msy) == ends(priors.r)
    assert ends(priors.gamma) == [1, 4] if ".." in flags else priors.gamma == gamma


def test_a_flag_on_r_displaces_a_config_files_whole_life_history(asked, here):
    (here / "life.toml").write_text("longevity = 25\nsteepness = 0.8\n")
    priors = asked("fit hake --config life.toml --prior r=0.2..0.4")[1]["priors"]
    assert ends(priors.r) == [0.2, 0.4] and priors.gamma == 2


def test_a_table_gives_each_stock_its_life_history(asked, here):
    (here / "life.csv").write_text("stock,Natural mortality,steepness\nhake,0.3,0.6\n")
    priors = asked("fit hake --priors life.csv")
    assert life_history(natural_mortality=0.3, steepness=0.6)["r"] == ends(priors[1]["priors"].r)


def test_rival_and_incomplete_life_histories_are_refused(refusal):
    assert "both set the prior on r" in refusal("fit hake --longevity 20 --resilience low")
    assert "Give one" in refusal("fit hake --longevity 20 --natural-mortality 0.2")
    assert "or the longevity" in refusal("fit hake --steepness 0.7")
