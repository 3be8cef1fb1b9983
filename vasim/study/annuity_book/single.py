"""A study's single, new annuity as a book of one."""

from dataclasses import replace

import numpy as np

from vasim.mortality.many_lives import NO_LIFE
from vasim.mortality.model import Policyholder
from vasim.pricing.annuity_book.book import AnnuityBook, BookTerms, make_standard
from vasim.pricing.assumptions import Assumptions
from vasim.projection.annuity.book.in_force import InForce
from vasim.study.annuity_book.products import rules_of


def book_of_one(holder: Policyholder | None, assumptions: Assumptions, per_year: int) -> AnnuityBook:
    """The fee must be known. It is projected in `per_year` steps a year."""
    annuity = replace(rules_of(assumptions.product), steps_per_year=per_year)
    product = replace(assumptions.product, annuity=annuity)
    assumptions = assumptions._replace(product=product)
    lives = [life for life in (holder, holder and holder.joint) if life]
    absent = 2 - len(lives)
    funds = assumptions.funds
    amount = np.array([product.premium])
    rows = InForce(
        standard=np.array([0]),
        duration=np.zeros(1),
        today=np.array([0]),
        term=np.array([round(annuity.term * per_year) if np.isfinite(annuity.term) else 0]),
        tables=np.array([[*range(len(lives)), *[NO_LIFE] * absent]]),
        ages=np.array([[*(life.age for life in lives), *[np.nan] * absent]], dtype=float),
        issue_year=np.full(1, np.nan),
        account=amount,
        fund_shares=np.array([[funds.allocation.get(name, 0.0) for name in funds.by_name] or [1.0]]),
        bases=np.full((1, len(annuity.bases)), product.premium),
        balance=amount,
        withdrawal_rate=np.zeros(1),
        premiums=amount,
        size=np.ones(1),
        policies=np.ones(1),
        group=np.array([0]),
        name=np.array([""], dtype=object),
    )
    steps = round(assumptions.term * per_year)
    standards = [make_standard(assumptions, steps)]
    tables = [life.mortality for life in lives]
    terms = BookTerms(standards, tables, funds, len(assumptions.behaviours), per_year, steps, steps, steps)
    return AnnuityBook(assumptions, terms, 1, lambda: iter([rows]), product.premium, product.premium, 1.0)
