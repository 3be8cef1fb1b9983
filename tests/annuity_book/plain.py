"""Gan and Valdez's products in plain NumPy, month by month: a loop over policies, vectorised over paths.

It shares no code with vasim, so it is both a check and the benchmark's yardstick.
"""

from importlib.resources import files
from xml.etree import ElementTree

import numpy as np
import pandas as pd

BASE_FEE = 0.02
ROLLUP = WITHDRAWAL_RATE = ANNUITY_INTEREST = 0.05
HORIZON = 360
FUND_FEES = np.array([0.003, 0.005, 0.006, 0.008, 0.001, 0.0038, 0.0045, 0.0055, 0.0057, 0.0046])
FUND_WEIGHTS = np.vstack(
    [np.eye(5), [0.6, 0.4, 0, 0, 0], [0.5, 0, 0.5, 0, 0], [0.5, 0, 0, 0.5, 0], [0, 0.3, 0.7, 0, 0], [0.2] * 5]
)


def survivors_by_month(table):
    """From birth, with deaths uniform within a year of age."""
    cells = ElementTree.fromstring(files("pymort.table_xml").joinpath(f"t{table}.xml").read_bytes()).iter("Y")
    rates = pd.Series({int(cell.get("t")): float(cell.text) for cell in cells}).reindex(range(170)).bfill().fillna(1.0)
    return np.interp(np.arange(170 * 12) / 12, np.arange(171), np.cumprod([1, *(1 - rates)]))


def months_between(start, end):
    return 12 * (end.dt.year - start.dt.year) + end.dt.month - start.dt.month


def read_policies(file):
    book = pd.read_csv(file)
    dates = {name: pd.to_datetime(book[name], dayfirst=True) for name in book if name.endswith("Date")}
    return book.assign(
        age=months_between(dates["birthDate"], dates["currentDate"]),
        duration=months_between(dates["issueDate"], dates["currentDate"]),
        term=months_between(dates["issueDate"], dates["matDate"]),
    )


def liabilities(book, index_growth, discount, by_fund=True):
    """Of each policy. `index_growth` has shape (path, month, index), and `discount` runs far beyond the horizon.

    Arrays stay in that order in memory, as scenarios come, unless they are laid out `by_fund`, which is much faster.
    """
    growth = (index_growth @ FUND_WEIGHTS.T * np.exp(-FUND_FEES / 12)).transpose(1, 2, 0)
    if by_fund:
        growth = growth.copy()
    survivors = {"M": survivors_by_month(1699), "F": survivors_by_month(1698)}
    values = book[[f"FundValue{fund}" for fund in range(1, 11)]].to_numpy()
    return np.array(
        [
            _liability(policy, own_values, survivors[policy.gender][policy.age :], growth, discount).mean()
            for policy, own_values in zip(book.itertuples(), values, strict=True)
        ]
    )


def _liability(policy, values, survivors, growth, discount):
    product = policy.productType
    pays_on_death = product.startswith("DB")
    living = product[2:] if product[2:].endswith("B") else product[:2]
    steps_up = product.endswith(("SU", "B"))
    alive = survivors / survivors[0]
    last = HORIZON if living == "AB" else policy.term - policy.duration

    funds = values[:, None] * np.ones_like(growth[0])
    account = funds.sum(axis=0)
    base = np.full_like(account, policy.gbAmt)
    balance = np.full_like(account, policy.gmwbBalance)
    liability = np.zeros_like(account)
    for month in range(1, last + 1):
        half_of_deaths = (alive[month - 1] - alive[month]) / 2
        if pays_on_death:
            liability += discount[month - 1] * half_of_deaths * np.maximum(base - account, 0)
        funds *= growth[month - 1]
        account = funds.sum(axis=0)
        if pays_on_death:
            liability += discount[month] * half_of_deaths * np.maximum(base - account, 0)

        weight = discount[month] * alive[month]
        in_the_funds = account
        is_anniversary = (policy.duration + month) % 12 == 0
        if is_anniversary:
            liability -= weight * policy.riderFee * account
            account = account * (1 - BASE_FEE - policy.riderFee)
            if product.endswith("RU"):
                base = base * (1 + ROLLUP)
            if steps_up:
                base = np.maximum(base, account)
            if living == "WB":
                withdrawal = np.minimum(WITHDRAWAL_RATE * base, balance)
                liability += weight * np.maximum(withdrawal - account, 0)
                account = np.maximum(account - withdrawal, 0)
                balance = balance - withdrawal
        if month == last or (policy.duration + month) % policy.term == 0:
            benefit = {"AB": base, "MB": base, "WB": balance, "IB": base, "DB": 0}[living]
            if living == "IB":
                chances = alive[month::12][:80] / alive[month]
                at_market = chances @ discount[month::12][: chances.size] / discount[month]
                benefit = base * at_market / (chances @ np.exp(-ANNUITY_INTEREST * np.arange(chances.size)))
            liability += weight * np.maximum(benefit - account, 0)
            account = base = np.maximum(account, base)  # It renews, or else has ended.
        if is_anniversary:
            funds *= account / np.maximum(in_the_funds, 1e-300)
    return liability
