"""Claims and fees, rider by rider."""

import json

import numpy as np
import pytest
from typer.testing import CliRunner

import vasim
from tests.annuity.studies import annuity
from tests.annuity_book.studies import close, synthetic, with_rows
from tests.helpers import gmmb
from vasim.cli.app import app

RIDERS = {
    "premiums back": {"type": "death"},
    "mb": {"type": "maturity", "fee": {"rate": 0.02}},
    "highest": {"type": "death", "base": {"step_up_every": 1}, "fee": {"rate": 0.005}},
    "follower": {"type": "death", "follows": "highest"},
}
LAPSING = {"lapsing": {"type": "lapse", "rate": 0.05, "dynamic": {"type": "vm21"}}, "hold": {"type": "static"}}
STUDY = annuity(RIDERS, term=5, behaviours=LAPSING, pricing={"engine": "monte_carlo", "paths": 4000})


def test_each_rider_has_the_claims_that_it_adds_and_its_own_fees():
    found = vasim.price(STUDY, by_rider=True)
    assert found.rider.values.tolist() == list(RIDERS)
    close(found.rider_claims.sum("rider"), found.claims, 100, 1e-12)
    close(found.rider_fees.sum("rider"), found.fees, 100, 1e-12)
    close(found.rider_net_cost, found.rider_claims - found.rider_fees, 100, 1e-12)
    # Two continuous fees on one account are in the ratio of their rates.
    close(found.rider_fees.sel(rider="mb"), 0.8 * found.fees, 100, 1e-12)
    assert not found.rider_claims.sel(rider="follower").any()

    # With all the fees kept, the account goes as before, and a contract with fewer riders has just their claims.
    with_both_fees = {"mb": {"type": "maturity", "fee": {"rate": 0.025}}}
    for names in (["mb"], ["mb", "premiums back"]):
        fewer = vasim.price(
            STUDY.override({"contract.riders": {name: RIDERS[name] for name in names} | with_both_fees})
        )
        close(found.rider_claims.sel(rider=names).sum("rider"), fewer.claims, 100, 1e-12)


def test_beside_a_grid_the_parts_add_up_within_their_errors():
    riders = {"mb": {"type": "maturity", "fee": {"rate": "fair"}}, "db": {"type": "death"}}
    found = vasim.price(annuity(riders, term=5), by_rider=True).squeeze("behaviour")
    assert found.value_se == 0
    assert 0 < found.rider_net_cost_se.sum() < 0.05
    assert abs(found.rider_net_cost.sum()) < 4 * found.rider_net_cost_se.sum()


def test_a_book_of_one_is_the_contract(tmp_path):
    alone = vasim.price(STUDY, by_rider=True)
    book = vasim.price(with_rows(tmp_path, STUDY, {"premium": [250], "count": [2]}), by_rider=True)
    error = np.hypot(book.rider_net_cost_se, 5 * alone.rider_net_cost_se)
    assert (abs(book.rider_net_cost - 5 * alone.rider_net_cost) <= 4 * error + 1e-9).all()


def test_a_books_riders_add_up_over_its_products():
    found = vasim.price(synthetic(behaviours__hold={"type": "static"}), by_rider=True)
    assert sorted(found.rider.values) == ["gmdb", "gmib", "gmmb", "gmwb"]
    close(found.rider_claims.sum("rider"), found.claims, found.account[0].item(), 1e-12)
    close(found.rider_fees.sum("rider"), found.fees, found.account[0].item(), 1e-12)
    assert (found.rider_claims > 0).all()
    assert not found.rider_fees.sel(rider=["gmib", "gmwb"]).any()


@pytest.mark.parametrize("study", [gmmb(), annuity({}, term=5), vasim.example("pooled_annuity")])
def test_it_needs_riders(study):
    with pytest.raises(vasim.StudyError, match="only for an annuity that has riders"):
        vasim.price(study, by_rider=True)


def test_the_command(tmp_path):
    command = ["price", str(vasim.example("retail_glwb")), "--by-rider", "--set", "pricing.paths=200"]
    command += ["--set", "simulation.horizon=3"]
    assert "net cost" in CliRunner().invoke(app, command).stdout
    first, *_ = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert list(first) == ["behaviour", "rider", "claims", "claims_se", "fees", "fees_se", "net_cost", "net_cost_se"]
