"""Books of annuities for the tests, and random products for them."""

import numpy as np
import pandas as pd
from hypothesis import strategies as st

import vasim
from tests.helpers import GOMPERTZ, change

ECONOMY = {
    "model": "economy",
    "rate": {"terms": [1, 3, 10], "par": [0.02, 0.025, 0.035]},
    "indices": {
        "equity": {"model": "gbm", "volatility": 0.22, "risk_premium": 0.04},
        "bonds": {"model": "gbm", "volatility": 0.06},
    },
    "correlation": [[1, 0.2], [0.2, 1]],
}
HULL_WHITE = {"reversion": 0.05, "volatility": 0.01}
FUNDS = {
    "growth": {"indices": {"equity": 1.0}, "fee": 0.008, "tracking_error": 0.03},
    "mixed": {"indices": {"equity": 0.3, "bonds": 0.7}, "fee": 0.004},
}
QUARTERLY = {"timing": "arrears", "per_year": 4}
PRODUCTS = {
    "gmmb": {"riders": {"gmmb": {"type": "maturity", "fee": {"rate": 0.01}}}},
    "gmdb": {"riders": {"gmdb": {"type": "death", "base": {"step_up_every": 1}, "fee": {"rate": 0.004, **QUARTERLY}}}},
    "gmib": {"riders": {"gmib": {"type": "income", "annuity_interest": 0.04, "base": {"rollup_rate": 0.03}}}},
    "gmwb": {"riders": {"gmwb": {"type": "withdrawal", "withdrawal_rate": 0.1}, "gmdb": {"type": "death"}}},
}


def with_rows(folder, study, rows, name="book.csv", **book):
    file = folder / name
    table = pd.DataFrame(rows)
    table.to_parquet(file) if name.endswith(".parquet") else table.to_csv(file, index=False)
    return study.override({"book.file": file} | {f"book.{key}": value for key, value in book.items()})


def synthetic(policies=40, **changes):
    study = vasim.Study(
        contract={"type": "annuity", "premium": 100, "term": 8, "surrender_charge": [0.05, 0.03]},
        funds=FUNDS,
        market=ECONOMY,
        behaviours={"lapsing": {"type": "lapse", "rate": 0.05, "dynamic": {"type": "vm21"}}},
        pricing={"paths": 500},
        simulation={"paths": 300, "steps_per_year": 12, "seed": 1},
        book={
            "synthetic": {"policies": policies},
            "products": PRODUCTS,
            "mortality": {"male": {"soa": 2581}, "female": GOMPERTZ},
        },
    )
    return change(study, changes)


def rows_of(folder, study):
    """The synthetic book as a table, and the study without it."""
    file = vasim.synthetic_book(study, folder / f"synthetic {len(list(folder.iterdir()))}.parquet")
    return pd.read_parquet(file), study.override({"book.synthetic": None, "book.file": file})


def liabilities(study):
    """Shape (behaviour, policy)."""
    prices = vasim.price(study)
    return (prices.policy_value - prices.policy_account).values


def close(found, expected, scale, tolerance):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * scale)


def _some(**optional):
    return st.fixed_dictionaries({}, optional=optional)


def _of(*values):
    return st.sampled_from(values)


_FEES = _of(
    {"rate": 0.01},
    {"rate": 0.03, "basis": "base"},
    {"rate": 0.015, **QUARTERLY},
    {"rate": 0.08, "basis": "base", "timing": "arrears", "per_year": 1},
)
_ROLLUPS = _of(
    {},
    {"rollup_rate": 0.05},
    {"rollup_rate": 0.07, "rollup_until_age": 86},
    {"rollup_rate": 0.06, "rollup": "simple", "rollup_years": 4, "rollup_until_withdrawal": True},
)
_STEP_UPS = _of(
    {},
    {"step_up_every": 1},
    {"step_up_every": 0.5, "step_up_until_age": 88, "step_up_after_withdrawal": True, "cap": 1.37},
)
_LIVING = _of(
    None,
    {"type": "maturity"},
    {"type": "maturity", "renews": True},
    {"type": "income", "annuity_interest": 0.04},
    {"type": "income", "annuity_rate": 0.15, "exercise_from": 2},
    {"type": "withdrawal", "withdrawal_rate": 0.27},
    {"type": "lifetime_withdrawal", "withdrawal_rate": {"ages": [60, 86], "rates": [0.09, 0.14]}},
)


@st.composite
def contracts(draw):
    """Of every kind, with terms so harsh that accounts run dry and caps bind."""

    def rider(kind):
        base = draw(_ROLLUPS) | draw(_STEP_UPS)
        if "withdrawal" not in kind["type"]:
            base |= draw(_some(withdrawals=st.just("dollar_for_dollar")))
        return kind | {"base": base} | draw(_some(fee=_FEES))

    living = draw(_LIVING)
    riders = {"living": rider(living)} if living else {}
    riders |= {f"death{number}": rider({"type": "death"}) for number in range(draw(st.integers(0 if living else 1, 2)))}
    if living and draw(st.booleans()):
        riders["follower"] = {"type": "death", "follows": "living"}
    is_for_life = living is not None and living["type"] == "lifetime_withdrawal"
    contract = {"type": "annuity", "premium": 100, "riders": riders, "term": None if is_for_life else draw(_of(3, 6))}
    contract |= {"allocation": {"growth": 0.7, "mixed": 0.3}, "withdrawals_per_year": draw(_of(1, 4))}
    return contract | draw(
        _some(
            base_fee=_of({"rate": 0.012}, {"rate": 0.02, **QUARTERLY}),
            surrender_charge=_of([0.07, 0.05, 0.03], [0.9, 0.8, 0.7, 0.6]),
            surrender_charge_basis=st.just("premiums"),
            free_withdrawal=st.just(0.1),
            rebalances_per_year=_of(1, 12),
            further_premiums=st.just([{"amount": 20, "time": 1, "until": 2}]),
        )
    )


@st.composite
def behaviours(draw, contract, smooth):
    living = contract["riders"].get("living", {})
    dynamic = _of({"type": "vm21"}, {"type": "logistic", "lower": 0.2, "upper": 2, "slope": 4})
    kinds = [
        st.just({"type": "static"}),
        _some(dynamic=dynamic).map(lambda keys: {"type": "lapse", "rate": [0.1, 0.2]} | keys),
    ]
    if not smooth:
        kinds.append(st.just({"type": "moneyness", "threshold": 1.1, "decisions_per_year": 4}))
    optional = {
        "mass_lapse": _of({"share": 0.3, "time": 0}, {"share": 0.3, "time": 1}),
        "mortality_multiplier": st.just(1.3),
    }
    if "withdrawal" in living.get("type", ""):
        optional |= {
            "utilisation": st.just(0.8),
            "full_when_empty": st.just(True),
            "start_age": _of(86, {"ages": [84, 87], "weights": [0.5, 0.3], "never": 0.2}),
        }
    if not smooth:
        optional["excess_rate"] = st.just(0.05)
    if not smooth and "exercise_from" in living:
        optional["annuitisation"] = st.just(0.3)
    return draw(st.one_of(kinds)) | draw(_some(**optional))


@st.composite
def single_annuities(draw, smooth=False):
    contract = draw(contracts())
    life = {"age": draw(_of(84, 83.4)), "mortality": draw(_of(GOMPERTZ, {"soa": 987, "improvement": {"rate": 0.01}}))}
    return vasim.Study(
        contract=contract,
        policyholder=life,
        funds=FUNDS,
        market=ECONOMY | draw(_some(short_rate=st.just(HULL_WHITE))),
        behaviours={"holder": draw(behaviours(contract, smooth))},
        pricing={"paths": 200},
        simulation={"paths": 200, "steps_per_year": 12, "seed": 3, "horizon": 10},
    )
