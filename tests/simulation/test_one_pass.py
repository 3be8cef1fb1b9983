"""One pass gives the bits that the separate stages give, and leaves to them whatever it cannot do."""

from typing import Literal

import cloudpickle
import numpy as np
import pytest

import vasim
from tests.helpers import BEHAVIOURS, GBM, GOMPERTZ, REGIMES, VG, WILD, change, gmmb, gmwb, solved_policy
from vasim.hedging.base import Tabulated
from vasim.simulation.block import SolvedPolicy, simulate_batch

OLD = {"age": 70, "mortality": GOMPERTZ}
LAPSES = {"type": "lapse", "rate": [0.02, 0.06], "dynamic": {"type": "vm21"}, "mass_lapse": {"share": 0.2, "time": 2}}
MASS_LAPSE_TODAY = {"type": "lapse", "rate": 0.05, "mass_lapse": {"share": 0.3, "time": 0}}
HEDGES = {"held": vasim.Delta(assumes="hold"), "unhedged": vasim.Unhedged(), "lapsing": vasim.Delta(assumes="lapse")}
# Sixty steps, so that the last part of the paths is shorter than the first.
STUDY = gmmb(
    contract__term=5,
    contract__surrender_charge=0.03,
    behaviours=BEHAVIOURS | {"dynamic": LAPSES, "run": MASS_LAPSE_TODAY},
    hedges=HEDGES,
    market__drift=0.07,
)
ONE_CELL = change(STUDY, {"behaviours": {"hold": vasim.Static()}, "hedges": {"delta": HEDGES["held"]}})


class ReturnOnDeath(vasim.Rider):
    type: Literal["return_on_death"] = "return_on_death"

    def death_benefit(self, base, account, time):
        return base


class _Halved(Tabulated):
    def measure(self, view, out):
        super().measure(view, out)
        out /= 2


class HalfDelta(vasim.Delta):
    def strategy(self, model):
        return _Halved([model.value_function.delta(model.times)])


@pytest.mark.parametrize(
    "study",
    [
        ONE_CELL,
        change(ONE_CELL, {"behaviours": {"hold": LAPSES}}),
        change(STUDY, {"simulation__value_at": "end", "contract__fee": {"rate": 0.03, "barrier": 120}}),
        change(STUDY, {"contract__fee": {"rate": 0.02, "timing": "discrete", "per_year": 4, "management": 0.01}}),
        change(STUDY, {"contract__fee": {"amount": 3}, "contract__regular_premium": 6}),
        change(STUDY, {"contract__death_benefit": "level", "policyholder": OLD}),
        change(ONE_CELL, {"market": VG, "hedges": {"least": vasim.MinimumVariance(assumes="hold")}}),
        pytest.param(change(ONE_CELL, {"market": WILD, "pricing__market": GBM}), marks=pytest.mark.slow),
    ],
    ids=["one cell", "lapses", "barrier", "discrete fee", "premiums", "deaths", "jumps", "rates by path"],
)
def test_it_gives_the_bits_of_the_separate_stages(study):
    solved = solved_policy(study)
    assert solved.one_pass
    in_one_pass, _ = simulate_batch(solved, 1, is_recorded=False)
    in_stages, _ = simulate_batch(solved._replace(one_pass=None), 1, is_recorded=False)
    assert in_stages["hedge_gains"][:, 0].std(axis=-1).min() > 1
    np.testing.assert_equal(in_one_pass, in_stages)


@pytest.mark.parametrize(
    "changes",
    [
        {"hedges__costly": vasim.Delta(assumes="hold", cost=0.001)},
        {"hedges__banded": vasim.Delta(assumes="hold", band=0.01)},
        {"hedges__quarterly": vasim.Delta(assumes="hold", rebalances_per_year=4)},
        {"hedges__gamma": vasim.DeltaGamma(assumes="hold")},
        {"hedges__half": HalfDelta(assumes="hold")},
        {"hedges": {"unhedged": vasim.Unhedged()}},
        {"behaviours__lapse": LAPSES, "behaviours__mix": vasim.Mix(weights={"hold": 0.5, "lapse": 0.5})},
        {"behaviours__twin": vasim.Static()},
        {"market": REGIMES},
        {"funds": {"tracker": {"tracking_error": 0.02}}},
        {"contract": gmwb().contract},
        {"contract__riders": {"own": ReturnOnDeath()}, "policyholder": OLD},
    ],
    ids=" ".join,
)
def test_what_it_cannot_do_goes_through_the_separate_stages(changes):
    assert solved_policy(change(ONE_CELL, changes)).one_pass is None


def test_a_table_may_come_read_only_from_another_worker():
    solved = solved_policy(change(STUDY, {"behaviours": {name: BEHAVIOURS[name] for name in ("hold", "lapse")}}))
    expected, _ = simulate_batch(solved, 0, is_recorded=False)
    solved.plan.hedges[0].strategies[0].position_by_account.table.cells.flags.writeable = False
    assembled = SolvedPolicy.of(solved.case, solved.plan)
    np.testing.assert_equal(simulate_batch(assembled, 0, is_recorded=False)[0], expected)


def test_the_tables_go_to_a_worker_only_once():
    solved = solved_policy(ONE_CELL)
    with_it, without = (len(cloudpickle.dumps(each)) for each in (solved, solved._replace(one_pass=None)))
    assert with_it < 1.01 * without
