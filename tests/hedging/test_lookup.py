import numpy as np

from vasim.hedging.lookup import look_up, tabulate


def test_look_up_interpolates_within_the_table_and_is_flat_beyond_it():
    grid = np.geomspace(1e-3, 1e6, 20_000)
    table = tabulate(np.array([np.zeros_like(grid), np.sin(np.log(grid))]), grid, 70.0)
    accounts = np.concatenate([[0, 1e-300, 70, 1e300], np.geomspace(0.1, 1e5, 5000)])[None]
    out = np.empty_like(accounts)
    look_up(table, 1, accounts, out)
    expected = np.sin(np.log(np.clip(accounts, 70 / 128, 70 * 128)))
    assert (np.abs(out - accounts * expected) <= 2e-5 * accounts).all()
