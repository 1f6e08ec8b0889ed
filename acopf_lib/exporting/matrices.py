"""A linear program as plain matrices with names, which is all that its writers need."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csr_array

from acopf_lib.base.arrays import Bools, Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Matrices:
    """Minimise `quadratic` @ x² + `linear` @ x + `constant`, subject to

        `matrix` @ x = `rhs` in the rows marked `equality`, and ≥ `rhs` in the others
        `lower` ≤ x ≤ `upper`, and x whole in the columns marked `integer`

    The `objective` is the cost in $/h, or the losses in MW.
    Powers are in per unit of `base_mva`. `lower_bound` is the bound certified for the same problem.
    """

    name: str
    base_mva: float
    lower_bound: float | None
    columns: tuple[str, ...]
    rows: tuple[str, ...]
    matrix: csr_array
    rhs: Floats
    equality: Bools
    lower: Floats
    upper: Floats
    linear: Floats
    quadratic: Floats
    constant: float
    objective: str = "cost"
    integer: Bools = field(default_factory=lambda: np.zeros(0, bool))

    @property
    def integer_columns(self) -> list[str]:
        """The names of the columns that must be whole numbers.

        >>> import acopf_lib as acopf
        >>> acopf.export("case9").integer_columns  # with no units, there are none
        []
        """
        return [self.columns[k] for k in np.flatnonzero(self.integer)]
