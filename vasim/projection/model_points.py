"""Policies as columns. One contract is a book of one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vasim.contracts.product import Product
from vasim.contracts.state import State
from vasim.core.arrays import Floats, Ints


class ModelPoint(NamedTuple):
    """One row: so many like `policies`, each `size` times a standard policy that has these amounts today.

    The amounts are those after all that was due today; but for a new policy, before its first fee.
    """

    standard: int
    """The number of its standard policy: a product and a life. Rows with the same one share its grids."""
    duration: float
    """Years since issue."""
    account: float
    benefit_base: float
    death_benefit: float
    size: float = 1.0
    policies: float = 1.0
    group: int = 0
    name: str = ""
    line: int = 0
    """In the book's file."""
    moved_by: float = 0.0
    """Years that a run has added to the duration, to put it on a step. Today's surrender charge does not move."""

    @property
    def weight(self) -> float:
        """What the standard policy's cash flows are multiplied by."""
        return self.policies * self.size

    def state(self, product: Product) -> State:
        state = product.initial_state()._replace(
            account=np.array(self.account),
            benefit_base=np.array(self.benefit_base),
            death_benefit=np.array(self.death_benefit),
        )
        if not product.path_dependent:
            return state
        # Such a policy is always new, so its mark or its average starts from its account. But no mark falls.
        new = product.path_dependent.at_issue(state)
        return new._replace(benefit_base=np.maximum(new.benefit_base, state.benefit_base))


class ModelPoints(NamedTuple):
    """The fields of `ModelPoint`, each of shape (policy,)."""

    standard: Ints
    duration: Floats
    account: Floats
    benefit_base: Floats
    death_benefit: Floats
    size: Floats
    policies: Floats
    group: Ints
    name: Sequence[str]
    line: Ints
    moved_by: Floats

    @classmethod
    def of(cls, rows: Sequence[ModelPoint]) -> "ModelPoints":
        columns = dict(zip(ModelPoint._fields, zip(*rows, strict=True), strict=True))
        names = columns.pop("name")
        return cls(name=names, **{field: np.array(values) for field, values in columns.items()})

    @classmethod
    def new_policy(cls, product: Product) -> "ModelPoints":
        new = product.initial_state()
        return cls.of([ModelPoint(0, 0.0, float(new.account), float(new.benefit_base), float(new.death_benefit))])

    @property
    def rows(self) -> int:
        return len(self.name)

    @property
    def weight(self) -> Floats:
        return self.policies * self.size

    def row(self, number: int) -> ModelPoint:
        values = {field: column.item(number) for field, column in self._asdict().items() if field != "name"}
        return ModelPoint(name=self.name[number], **values)

    def take(self, rows: Ints) -> "ModelPoints":
        columns = {field: column[rows] for field, column in self._asdict().items() if field != "name"}
        return ModelPoints(name=[self.name[row] for row in rows.tolist()], **columns)

    def by_standard(self) -> dict[int, Ints]:
        """The rows of each standard policy that has any."""
        rows: dict[int, list[int]] = {}
        for row, standard in enumerate(self.standard.tolist()):
            rows.setdefault(standard, []).append(row)
        return {standard: np.array(rows[standard]) for standard in sorted(rows)}

    def states(self, rows: Ints, product: Product) -> State:
        """Of some `rows` that have this product, each amount with shape (row,)."""
        new = product.new_policies(self.account[rows])
        return new._replace(benefit_base=self.benefit_base[rows], death_benefit=self.death_benefit[rows])
