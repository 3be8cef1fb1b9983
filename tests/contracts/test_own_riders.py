"""A rider that is written outside the package is projected, priced and run."""

import ast
from pathlib import Path
from typing import ClassVar, Literal

import numpy as np
import pytest

import vasim
from tests.helpers import GOMPERTZ, HEDGES, assert_mean, change, gmmb, gmwb, value

OLD_AGE = {"age": 75, "mortality": GOMPERTZ}


class Floor(vasim.Rider):
    type: Literal["floor"] = "floor"
    share: float = 1.0

    def maturity_benefit(self, base, account, time):
        return self.share * base


class ReturnOfPremium(vasim.Rider):
    type: Literal["return_of_premium"] = "return_of_premium"

    def death_benefit(self, base, account, time):
        return base


class LockIn(vasim.Rider):
    dates_per_year: ClassVar[int] = 2
    type: Literal["lock_in"] = "lock_in"

    def fee(self, base, account, time):
        return 0.01 * base

    def update_base(self, base, account, time):
        return np.maximum(base, account)

    def maturity_benefit(self, base, account, time):
        return base


def account(term=10, rate=0.0155, **riders):
    return vasim.Account(premium=100, term=term, fee=vasim.Fee(rate=rate), riders=riders)


def test_an_account_alone_is_worth_what_its_fee_leaves():
    assert value(gmmb(contract=account())) == pytest.approx(100 * np.exp(-0.155), abs=1e-3)


def test_riders_whose_bases_stand_still_get_the_grid_and_its_hedges(simulate):
    behaviours = {"hold": vasim.Static(), "optimal": vasim.Optimal()}
    released = gmmb(contract__death_benefit="level", policyholder=OLD_AGE, behaviours=behaviours, hedges=HEDGES)
    own = change(released, {"contract": account(floor=Floor(), death=ReturnOfPremium())})
    assert vasim.price(own).value.values == pytest.approx(vasim.price(released).value.values, abs=2e-3)
    assert not vasim.price(own).value_se.any()
    unhedged = {"hedge": "unhedged", "behaviour": "hold"}
    ours, theirs = simulate(own).loss, simulate(released).loss
    assert ours.sel(unhedged).values == pytest.approx(theirs.sel(unhedged).values, abs=1e-9)
    assert ours.std("path").values == pytest.approx(theirs.std("path").values, rel=0.01)


def test_a_rider_with_a_state_is_projected_as_it_is_written(simulate, tmp_path):
    study = gmmb(contract=account(term=3, rate=0, lock_in=LockIn()), simulation__steps_per_year=2)
    vasim.scenarios(study, tmp_path / "index.csv", layout="academy")
    index = np.loadtxt(tmp_path / "index.csv", delimiter=",").T
    held, base, liability = 100.0, 100.0, 0.0
    for date in range(1, 7):
        held = held * index[date] / index[date - 1]
        fee = np.minimum(0.01 * base, held)
        held = held - fee
        base = np.maximum(base, held)
        liability = liability - fee * np.exp(-0.03 * date / 2)
    liability = liability + (base - held) * np.exp(-0.09)

    cube = simulate(study)
    assert cube.loss.values.ravel() == pytest.approx(liability, abs=1e-4)
    found = vasim.price(study.override({"pricing.paths": 20_000}))
    assert_mean(liability, found.value.item() - 100, bias=4 * found.value_se.item())
    worst = cube.vasim.replay("worst", study=study)
    assert worst.running_loss[-1] == pytest.approx(liability.max(), abs=1e-3)


def test_a_rider_joins_a_released_contract():
    """Under withdrawals that empty the account its base falls to nothing, so it adds less than on an idle account."""
    keys = {"policyholder": OLD_AGE, "pricing__engine": "monte_carlo", "pricing__paths": 4096}
    without = vasim.price(gmwb(**keys))
    with_it = vasim.price(gmwb(contract__riders={"death": ReturnOfPremium()}, **keys))
    on_idle_account = vasim.price(gmwb(contract=account(rate=0.015, death=ReturnOfPremium()), **keys))
    assert 0.1 < with_it.claims - without.claims < on_idle_account.claims


def test_its_keys_can_be_swept():
    study = gmmb(contract=account(floor=Floor()), sweep={"contract.riders.floor.share": [0.9, 1.1]})
    expected = [value(gmmb(contract__guarantee=guarantee)) for guarantee in (90, 110)]
    assert vasim.price(study).value.values.ravel() == pytest.approx(expected, abs=2e-3)


def test_a_rider_with_a_state_is_hedged_by_regression_but_cannot_be_held_optimally():
    study = gmmb(contract=account(lock_in=LockIn()))
    cube = vasim.run(study.override({"hedges": HEDGES, "simulation.paths": 500}))
    assert vasim.summary(cube).effectiveness[0, 1] > 0.8
    assert cube.vasim.fit_errors().sel(checked_figure="delta").max() < 0.04
    with pytest.raises(vasim.StudyError, match=r"behaviours\.best.*not supported"):
        vasim.price(study.override({"behaviours": {"best": vasim.Optimal()}}))


@pytest.mark.parametrize(
    ("benefit", "message"),
    [
        (lambda self, base, account, time: max(base, account), "must take arrays"),
        (lambda self, base, account, time: account - base, "amounts of 0 or more"),
        (lambda self, base, account, time: base / account, "amounts of 0 or more"),
        (lambda self, base, account, time: np.add(account, 1, out=account), "leave them as they are"),
    ],
)
def test_a_slip_in_a_rider_shows_before_any_work(benefit, message):
    slipped = type("Slipped", (Floor,), {"maturity_benefit": benefit, "__module__": __name__})
    with pytest.raises(vasim.StudyError, match=rf"riders\.own.*maturity_benefit.*{message}"):
        gmmb(contract__riders={"own": slipped()})


def test_outside_its_package_nothing_asks_which_type_a_contract_is():
    types = {"GMMB", "GMDB", "GMWB", "GLWB", "HighWaterGMWB", "GeometricGMMB", "Account"}
    names = {getattr(vasim, name).model_fields["type"].default for name in types} - {"account"}
    package = Path(vasim.__file__).parent
    asked = []
    for file in set(package.rglob("*.py")) - set((package / "contracts").rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            is_a_test = isinstance(node, ast.Compare | ast.MatchValue | ast.MatchClass) or (
                isinstance(node, ast.Call) and getattr(node.func, "id", "") in ("isinstance", "issubclass")
            )
            inner = ast.walk(node) if is_a_test else ()
            if any(getattr(part, "id", None) in types or getattr(part, "value", None) in names for part in inner):
                asked.append(f"{file.name}:{node.lineno}")
    assert not asked
