"""Our NetCDF files against those that xarray writes."""

import numpy as np
import xarray as xr

from spatialfx.runs import netcdf


def test_xarray_reads_back_what_it_would_from_its_own_file(tmp_path):
    draws = xr.Dataset(
        {
            "risk": (("draw", "area"), np.arange(12, dtype=np.float32).reshape(3, 4)[:, ::2]),
            "diverging": ("draw", [True, False, False]),
            "score": (("row", "area"), [[np.nan, np.inf]]),
            "name": ("area", np.array(["Coös", ""], object)),
            "neighbour": ("link", np.zeros(0, np.int32)),
            "total": ((), 2.5),
        },
        {"draw": np.arange(3), "area": ["007", "a/é"]},
        {"record": "é" * 100_000, "version": 1},
    )
    groups = {"/": xr.Dataset(attrs={"version": 1}), "first": draws, "second": draws.isel(draw=[0])}
    netcdf.write(groups, tmp_path / "ours.nc")
    xr.DataTree.from_dict(groups).to_netcdf(tmp_path / "theirs.nc", engine=netcdf.ENGINE)
    for group in groups:
        ours, theirs = (
            xr.load_dataset(tmp_path / name, group=group, engine=netcdf.ENGINE)
            for name in ("ours.nc", "theirs.nc")
        )
        xr.testing.assert_identical(ours, theirs)
        assert {k: v.dtype for k, v in ours.variables.items()} == {
            k: v.dtype for k, v in theirs.variables.items()
        }
