"""An index is the catch over an effort because it was made so, whatever it is named."""

import pickle
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sspm_lib
from sspm_lib import InputError, Priors, Sampler, Stock
from sspm_lib.app.storage.config import fit_config, saved_stock
from sspm_lib.app.storage.folder import Folder
from sspm_lib.app.storage.journal import Journal
from sspm_lib.app.storage.netcdf import to_netcdf
from sspm_lib.model.observation import design_of

NAME = "catch/effort"
TABLE = pd.DataFrame({"year": [2000, 2001, 2002], "catch": [4, 6, 5], "effort": [2, 4, 5]})
VALUES = [2.0, 1.5, 1.0]


def made():
    return sspm_lib.read(TABLE)


def only_named():
    return sspm_lib.read(TABLE[["year", "catch"]].assign(**{NAME: VALUES}), index=NAME)


def shares_the_error_of_the_catch(stock):
    return design_of(stock, Priors(catch_cv=0.2).options).effort is not None


def test_a_column_is_no_effort_by_its_name_alone():
    np.testing.assert_array_equal(made().indices[NAME], only_named().indices[NAME])
    assert shares_the_error_of_the_catch(made())
    assert not shares_the_error_of_the_catch(only_named())


def test_an_index_that_a_program_names_so_is_still_an_effort():
    by_hand = Stock("by hand", TABLE["year"], TABLE["catch"], {NAME: VALUES, "survey": VALUES})
    assert by_hand.effort_indices == [NAME]
    survey = sspm_lib.read(TABLE.assign(survey=VALUES))
    assert replace(survey, indices={NAME: VALUES}, se={}).effort_indices == [NAME]


def test_the_mark_follows_its_index():
    stock = sspm_lib.read(TABLE.assign(survey=VALUES), index="survey", effort="effort")
    for kept in (stock, stock.select(NAME), stock.between(2001), pickle.loads(pickle.dumps(stock))):
        assert kept.effort_indices == [NAME]
    assert stock.select("survey").effort_indices == []
    assert replace(stock, indices={"other": VALUES}, se={}).effort_indices == []
    assert replace(only_named().between(2001), indices={NAME: VALUES[1:]}).effort_indices == []
    with pytest.raises(InputError, match="True or False by index"):
        replace(stock, from_effort=[NAME])


def test_the_mark_is_saved_and_a_file_without_it_goes_by_the_name(albacore_fit, tmp_path):
    indices = {NAME: next(iter(albacore_fit.stock.indices.values()))}
    stock = replace(albacore_fit.stock, indices=indices, se={}, from_effort={NAME: False})
    fit, file = replace(albacore_fit, stock=stock), tmp_path / "posterior.nc"
    file.write_bytes(to_netcdf(fit))
    assert sspm_lib.open_fit(file).stock.effort_indices == []
    with xr.open_dataset(file, engine="h5netcdf") as root:
        assert root.attrs["sspm_format"] == 3
    tree = xr.load_datatree(file, engine="h5netcdf")
    tree.attrs["sspm"] = tree.attrs["sspm"].replace(f', "from_effort": {{"{NAME}": false}}', "")
    tree.to_netcdf(tmp_path / "earlier.nc", engine="h5netcdf")
    assert sspm_lib.open_fit(tmp_path / "earlier.nc").stock.effort_indices == [NAME]

    data = tomllib.loads(fit_config(fit, 0, {}).decode())["data"]
    assert saved_stock(data).effort_indices == []
    del data["from_effort"]
    assert saved_stock(data).effort_indices == [NAME]


def test_a_batch_does_not_reuse_the_fit_of_an_effort_for_a_namesake(tmp_path):
    journal, row = Journal(Folder(tmp_path, "batch"), 0, Sampler()), {"attempts": 1}
    journal.note(made(), Priors(), row)
    assert journal.recall(made(), Priors()) == row
    assert journal.recall(replace(made(), from_effort={NAME: False}), Priors()) is None
