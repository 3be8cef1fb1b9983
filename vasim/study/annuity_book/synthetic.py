"""A made-up book of a study's own products and funds, of any size.

It is plausible, and no more. Each policy has had a market of its own since issue, so that guarantees are in and out of
the money alike. A policy depends only on the seed and its number, so a smaller book is the start of a larger one.
"""

import math
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from vasim.contracts.annuity.base import BenefitBase
from vasim.contracts.product import Product
from vasim.core.arrays import Floats
from vasim.inputs.book_columns import RIDERS_BASE
from vasim.markets.funds import Funds
from vasim.study.annuity_book.products import rules_of
from vasim.study.model import Study

_ROWS_TO_A_PIECE = 32_768
_AGES_AT_ISSUE = (45, 72)
_LONGEST_DURATION = 15
_MEDIAN_PREMIUM = 100_000
_SPREAD_OF_PREMIUMS = 0.6
_GROWTH = 0.03
_VOLATILITY = 0.12
"""Of an account since issue, after its fees."""
_CHANCE_OF_HOLDING_A_FUND = 0.5
_AGES_AT_FIRST_WITHDRAWAL = (60, 80)


def synthetic_pieces(study: Study, funds: Funds) -> Iterator[tuple[int, pa.Table]]:
    """Each piece with the number of rows before it. Its columns have vasim's own names."""
    assert study.book is not None
    assert study.book.synthetic is not None
    wanted = study.book.synthetic
    products = {
        name: contract.product() for name, contract in (study.products() or {"annuity": study.contract}).items()
    }
    has_lives = bool(study.policyholder or study.book.mortality)
    for first in range(0, wanted.policies, _ROWS_TO_A_PIECE):
        seeds = np.random.SeedSequence(wanted.seed, spawn_key=(first // _ROWS_TO_A_PIECE,))
        count = min(_ROWS_TO_A_PIECE, wanted.policies - first)
        columns = _columns(seeds, first, count, products, list(study.book.mortality), list(funds.by_name))
        if not has_lives:
            del columns["age"]
        yield first, pa.table({name: pa.array(values, from_pandas=True) for name, values in columns.items()})


def _columns(
    seeds: np.random.SeedSequence,
    first: int,
    count: int,
    products: dict[str, Product],
    sexes: list[str],
    funds: list[str],
) -> dict[str, np.ndarray]:
    def stream() -> np.random.Generator:
        """One for each thing that is drawn, so that the number of rows changes none."""
        return np.random.default_rng(seeds.spawn(1)[0])

    kinds = np.arange(first, first + count) % len(products)
    premium = np.maximum(np.round(_MEDIAN_PREMIUM * stream().lognormal(0, _SPREAD_OF_PREMIUMS, count), -3), 1000)
    age = np.round(stream().uniform(*_AGES_AT_ISSUE, count), 2)
    terms = np.array([rules_of(product).term for product in products.values()])[kinds]
    duration = np.floor(12 * stream().random(count) * np.minimum(terms, _LONGEST_DURATION)) / 12
    deviation = _VOLATILITY * np.sqrt(duration)
    account = premium * np.exp(_GROWTH * duration + deviation * stream().standard_normal(count))
    highest = np.maximum(account, premium) * np.exp(deviation / 2 * stream().random(count))
    start_age = stream().uniform(*_AGES_AT_FIRST_WITHDRAWAL, count)
    columns: dict[str, np.ndarray] = {
        "policy": np.arange(first + 1, first + count + 1),
        "product": np.array(list(products), dtype=object)[kinds],
        "sex": np.array(sexes or [""], dtype=object)[(stream().random(count) * max(len(sexes), 1)).astype(int)],
        "age": age,
        "duration": duration,
        "premium": premium,
    }
    if not sexes:
        del columns["sex"]

    def put(name: str, these: np.ndarray, values: Floats, decimals: int = 2) -> None:
        columns.setdefault(name, np.full(count, np.nan))[these] = np.round(values[these], decimals)

    weights = stream().exponential(size=(count, max(len(funds), 1)))
    is_held = stream().random(weights.shape) < _CHANCE_OF_HOLDING_A_FUND
    is_largest = weights == weights.max(axis=1, keepdims=True)  # So that every policy holds a fund.
    weights = np.where(is_held | is_largest, weights, 0.0)
    for kind, product in enumerate(products.values()):
        annuity = rules_of(product)
        these = kinds == kind
        share_left = np.ones(count)
        if annuity.withdrawals:
            began = np.maximum(np.maximum(start_age, annuity.withdrawals.youngest_age), age)
            years = np.maximum(age + duration - began, 0.0)
            rate = np.where(years > 0, annuity.withdrawals.rates_at(began), 0.0)
            share_left = np.maximum(1 - rate * years, 0.0)
            put("withdrawal_rate", these, rate, decimals=6)
            if annuity.has_a_balance:
                put("balance", these, premium * share_left)
        for row, (name, rules) in enumerate(annuity.bases if annuity.priced_fee else ()):
            base = _base(rules, premium, duration, highest)
            is_living = annuity.living is not None and row == annuity.living_base
            column = "benefit_base" if is_living or len(annuity.bases) == 1 else RIDERS_BASE + name
            put(column, these, base if is_living else base * share_left)
        if product.allocation.rebalances_per_year:
            weights[these] = [dict(product.allocation.shares).get(name, 0.0) for name in funds]
        values = (account * share_left)[:, None] * weights / weights.sum(axis=1, keepdims=True)
        for name, own in zip([f"account.{fund}" for fund in funds] or ["account"], values.T, strict=True):
            put(name, these, own)
    return columns


def _base(rules: BenefitBase, premium: Floats, duration: Floats, highest_account: Floats) -> Floats:
    credits = np.minimum(np.floor(duration), math.inf if rules.rollup_years is None else rules.rollup_years)
    base = premium * (1 + rules.rollup_rate * credits if rules.is_simple else (1 + rules.rollup_rate) ** credits)
    if rules.step_up_every:
        base = np.where(duration >= rules.step_up_every, np.maximum(base, highest_account), base)
    return np.minimum(base, (rules.cap or math.inf) * premium)
