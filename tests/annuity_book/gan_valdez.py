"""The benchmark book of Gan and Valdez (2017): its study, its scenarios, and its published values.

`python -m tests.annuity_book.gan_valdez` prints the table in the manual.
"""

import runpy
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import vasim
from tests.helpers import shared

INDICES = ["large", "small", "international", "bonds", "money"]
_EXCEL_EPOCH = "1899-12-30"


def study():
    return vasim.load_study(shared("studies/gan_valdez.toml"))


def scenarios():
    """Their very scenarios, as factors with shape (path, month, index), and the monthly forward rates."""
    script = runpy.run_path(str(shared("data/gan_valdez/write_scenarios.py")))
    return script["factors"](), script["FORWARD"]


def discounts(forward):
    return np.exp(-np.cumsum([0, *forward, *[forward[-1]] * 1500]) / 12)


def on_their_scenarios(folder):
    factors, forward = scenarios()
    files = {name: folder / f"{name}.csv" for name in INDICES}
    for file, own in zip(files.values(), factors.transpose(2, 0, 1), strict=True):
        np.savetxt(file, own, fmt="%.6f", delimiter=",")
    rate = {"terms": np.arange(1, 361) / 12, "forward": forward}
    market = {"model": "scenarios", "files": files, "values": "factors", "rate": rate, "risk_neutral": True}
    return study().override({"market": market})


def with_yearly_fund_fees_taken_monthly():
    return {f"funds.{name}.fee": -12 * np.log(1 - fund.fee) for name, fund in study().funds.items()}


def against_published(folder, changes=None):
    """For each of the 680 policies, each difference as a share of its claims plus fees."""
    published = pd.read_csv(shared("data/gan_valdez/published_680.csv"), index_col=0)
    # Their program takes each anniversary at the end of the month that follows it.
    dates = {
        name: pd.to_datetime(published[name], unit="D", origin=_EXCEL_EPOCH) for name in published if "Date" in name
    }
    dates |= {name: dates[name] + pd.DateOffset(months=1) for name in ("issueDate", "matDate")}
    published.assign(**dates).to_csv(folder / "book.csv", index=False)
    changes = {"book.file": folder / "book.csv"} | (changes or {})
    found = vasim.greeks(on_their_scenarios(folder).override(changes), by_policy=True)
    own = found.policy_estimate.isel(behaviour=0).to_pandas().T.set_axis(published.index)
    gaps = {"value": own["liability"] - published["fmv"]}
    gaps |= {f"delta {name}": own[f"delta {name}"] - published[f"Delta{at}"] for at, name in enumerate(INDICES, 1)}
    # Their rhos are in par yields, and these in forward rates. A basis point on all of either is nearly the same.
    gaps["100 rhos"] = 100 * (own["rho parallel"] - published.filter(like="Rho").sum(axis=1))
    gaps["value without claims"] = -own["fees"] - published["fmv"]
    return pd.DataFrame(gaps).div(own["claims"] + own["fees"], axis=0).set_index(published["productType"])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        gaps = against_published(Path(temporary))
        drained = against_published(Path(temporary), with_yearly_fund_fees_taken_monthly()).loc[["IBSU"]]
    gaps = (100 * pd.concat([gaps, drained.rename({"IBSU": "IBSU, with 12 fund fees"})])).abs().groupby(level=0)
    print(gaps.max().assign(median=gaps.value.median(), policies=gaps.size()).round(2).to_string())
