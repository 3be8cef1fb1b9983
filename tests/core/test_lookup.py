import numpy as np

from vasim.core import lookup

ACCOUNTS = np.concatenate([[0, 1e-300, 70, 1e300], np.geomspace(0.1, 1e5, 5000)])[None]
WAVE = np.sin(np.log(np.clip(ACCOUNTS / 70, 1 / 128, 128)))


def test_look_up_interpolates_within_the_table_and_is_flat_beyond_it():
    table = lookup.Table(lookup.pack(np.arange(2)[:, None, None] * np.sin(np.log(lookup.nodes(7)))), 7)
    out = np.empty_like(ACCOUNTS)
    lookup.look_up(table, 1, ACCOUNTS, 70.0, np.full_like(out, 3), out)
    np.testing.assert_allclose(out / 3, WAVE, atol=2e-5)


def test_rows_and_times_are_blended():
    factors = np.arange(8.0).reshape(2, 4, 1)
    table = lookup.Table(lookup.pack(factors * np.sin(np.log(lookup.nodes(7)))), 7)
    ones, out = np.ones_like(ACCOUNTS), np.empty_like(ACCOUNTS)
    place = lookup.Place(70 * ones[0], np.array([[0], [1]]) * ones.astype(int), np.array([[0.25], [0.75]]) * ones)
    lookup.look_up_rows(table, np.array([0.5]), ACCOUNTS, place, 2 * ones.astype(int), ones, out)
    np.testing.assert_allclose(out / (0.75 + 2 + 2), WAVE, atol=2e-5)
