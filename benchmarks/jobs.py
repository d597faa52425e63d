"""Real jobs, by the commands that a user would type: `python -m benchmarks.jobs [JOB ...]`.

Each is a whole process with a warm cache and no report. The unit of the column `Germany fits` is
the time of the default fit to Germany's four cancers, taken in the same run.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path

from benchmarks.processes import timed
from benchmarks.real_data import SHARED, print_table

COUNTS = "data.observed=count data.population=population"
POINTS = "model=geostatistical data.coordinates="
UNIT = "germany_4cancers"
JOBS = {
    "measles_weser_ems": f"data.time=week {COUNTS} data.covariates=[log_susceptible]",
    "dengue_ms": "data.time=[year,month] data.observed=dengue_cases data.population=population "
    "data.covariates=[tmin_l1,pdsi_l1] data.exclude={year:2019}",
    "flu_bybw": f"data.time=week {COUNTS} likelihood=negative_binomial",
    "noro_berlin": "data.time=week data.observed=cases data.population=pop data.groups=[age] "
    "likelihood=negative_binomial",
    "imd_germany": "data.cases=true data.time=date data.period=year data.outcome_column=type "
    "data.join=FOLDER/population.csv data.population=pop",
    "us_turnout_1980": "data.observed=[pc_turnout,pc_college,pc_homeownership,pc_income] "
    "likelihood=gaussian",
    "hbef_birds": f"{POINTS}[x,y] data.covariates=[elev,elev2] likelihood=bernoulli "
    "model.factors=2",
    "scotland_beetles": f"{POINTS}[x,y] data.covariates=[pH,Moist,Elevation,Management] "
    "likelihood=negative_binomial model.factors=2",
    "pcod": f"{POINTS}[X,Y] data.observed=present data.time=year likelihood=bernoulli "
    "data.covariates=[depth_scaled,depth_scaled2]",
    "michigan_heart": "data.time=year data.observed=deaths data.population=pop data.groups=[age]",
    "glasgow_sales": "data.time=year data.observed=sales data.trials=stock likelihood=binomial",
    "loaloa": f"{POINTS}[LONGITUDE,LATITUDE] data.observed=NO_INF data.trials=NO_EXAM "
    "data.covariates=[ELEVATION,MAX9901,STDEV9901] likelihood=binomial",
    "rongelap": f"{POINTS}[x,y] data.observed=count data.expected=seconds",
    "us_poverty_acs": "data.observed=pov_rate data.margins=pov_moe data.confidence=0.9",
}
# Enough to compile the model, so that the timed run finds it in the cache.
BRIEF = ["inference.chains=1", "inference.warmup=10", "inference.draws=4"]


def keys_of(name):
    """The overrides of `spatialfx fit`."""
    folder = SHARED / "data" / name
    keys = [f"data.table={folder}/areas.csv"]
    keys += [f"data.neighbours={folder}/edges.csv"] * (folder / "edges.csv").exists()
    return keys + [key.replace("FOLDER", str(folder)) for key in JOBS.get(name, "").split()]


def measure(keys, warm=True):
    """The cost of one fit, and its `run.json`."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "spatialfx", "fit", "report=false", *keys]
        if warm:
            timed(*command, *BRIEF, f"out={scratch}/brief")
        cost = timed(*command, f"out={scratch}/run")
        return cost, json.loads(Path(scratch, "run", "run.json").read_text())


def row_of(cost, run):
    return {
        "seconds": f"{cost.seconds:.1f}",
        "CPU seconds": f"{cost.cpu_seconds:.1f}",
        "gradients": f"{run.get('leapfrog_steps', 0):,}",
        "warm-up": run.get("warmup"),
        "peak GB": f"{cost.gigabytes:.2f}",
        "least ESS": f"{run['min_ess_bulk'] or 0:.0f}",
        "divergences": run["divergences"],
        "converged": run["converged"],
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"by default all: {', '.join(JOBS)}")
    parser.add_argument("--set", nargs="*", default=[], help="further overrides, such as seed=2")
    parser.add_argument("--cold", action="store_true", help="do not warm the cache first")
    parser.add_argument("--no-unit", action="store_true", help="do not time the Germany fit")
    options = parser.parse_args()
    if unknown := set(options.jobs) - JOBS.keys():
        parser.error(f"no such job: {', '.join(sorted(unknown))}")
    unit = None if options.no_unit else measure(keys_of(UNIT))[0].seconds
    if unit:
        print(f"A Germany fit takes {unit:.1f} s. Gradients are those after warm-up.\n")
    rows = []
    for name in options.jobs or JOBS:
        try:
            cost, run = measure([*keys_of(name), *options.set], not options.cold)
        except RuntimeError:
            print(f"{name} failed.", flush=True)
            continue
        fits = {"Germany fits": f"{cost.seconds / unit:.1f}"} if unit else {}
        rows.append({"job": name, **fits, **row_of(cost, run)})
        print(rows[-1], file=sys.stderr, flush=True)
    if rows:
        print_table(rows)


if __name__ == "__main__":
    main()
