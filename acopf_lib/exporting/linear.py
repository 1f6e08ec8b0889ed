"""A linear relaxation, made ready for other tools."""

from __future__ import annotations

import dataclasses
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import diags_array

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Program, Space, zero
from acopf_lib.base.arrays import frozen
from acopf_lib.base.errors import optional
from acopf_lib.base.files import FileKind, PathLike, first_bytes, replacing
from acopf_lib.exporting.formats import writer_for
from acopf_lib.exporting.matrices import Matrices
from acopf_lib.exporting.names import Identifiers, column_names, row_names
from acopf_lib.models.model import Model
from acopf_lib.models.variables import Variables

ROUNDING = 1e-13  # a smaller coefficient is what rounding left of a zero
IGNORED = 1e-9  # solvers drop coefficients up to this size
_SECTION = re.compile(rb"^\s*(?:ROWS\s*$|(?i:min|max)(?i:imi[sz]e|imum)?\b)", re.MULTILINE)
MODEL = FileKind("an MPS or LP model", lambda path: bool(_SECTION.search(first_bytes(path))))


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LinearModel(Matrices):
    """What `export` gives: the linear relaxation with its cuts, as the arrays of `Matrices`.

    >>> import acopf_lib as acopf
    >>> model = acopf.export("case14")
    >>> model.matrix.shape == (len(model.rows), len(model.columns))
    True
    """

    @classmethod
    def of(cls, model: Model, lower_bound: float | None, ids: Identifiers) -> LinearModel:
        """The matrices and names of a model that has no cones."""
        model = model.with_periods([_with_outputs(period, model.x) for period in model.periods])
        program, horizon = model.program, model.horizon
        families = [c for c in program.constraints if len(c.where)]
        assert all(c.cone <= Cone.NONNEGATIVE for c in families)
        scaled = [c.rows / np.resize(c.scale, len(c.rows)) for c in families]
        rows = _readable(Affine.stacked(scaled))
        return cls(
            name=horizon.case.name,
            base_mva=horizon.case.base_mva,
            lower_bound=lower_bound,
            columns=column_names(program.variables, horizon, ids),
            rows=row_names(families, horizon, ids),
            matrix=rows.widened(program.width),
            rhs=frozen(0.0 - rows.offset),
            equality=frozen(
                np.concatenate([[c.cone is Cone.ZERO] * len(c.rows) for c in families])
            ),
            objective=horizon.case.objective,
            integer=frozen(program.integer),
            constant=float(program.fixed_cost),
            **{k: frozen(program.column(k)) for k in ("lower", "upper", "linear", "quadratic")},
        )

    def write(self, path: PathLike) -> None:
        """Write free-format MPS or CPLEX LP, as the suffix of `path` says.

        >>> import acopf_lib as acopf
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     acopf.export("case9").write(path := pathlib.Path(folder, "case9.lp"))
        ...     path.read_text().splitlines()[1]
        'Minimize'
        """
        lines = writer_for(path)(self)
        with (
            replacing(path, MODEL) as draft,
            draft.open("w", encoding="ascii", newline="\n") as file,
        ):
            file.writelines(f"{line}\n" for line in lines)

    def to_gurobi(self, env: Any = None) -> Any:
        """The same model, with the same names, as a `gurobipy.Model`.

        >>> import acopf_lib as acopf
        >>> import gurobipy
        >>> with gurobipy.Env(params={"OutputFlag": 0}) as env:
        ...     with acopf.export("case9").to_gurobi(env) as model:
        ...         model.optimize()
        ...         round(model.ObjVal)
        5297
        """
        model = optional("gurobipy", "a Gurobi model").Model(env=env)
        x = model.addMVar(len(self.columns), self.lower, self.upper, name=list(self.columns))
        if self.integer.any():
            x.VType = np.where(self.integer, "I", "C")
        senses = np.where(self.equality, "=", ">")
        model.addMConstr(self.matrix, x, senses, self.rhs, name=list(self.rows))
        curvature = diags_array(self.quadratic, format="csr") if self.quadratic.any() else None
        model.setMObjective(curvature, self.linear, self.constant)
        model.update()
        return model

    def summary(self) -> dict[str, Any]:
        """The model's size and its certified bound, as `acopf export --json` prints them.

        >>> import acopf_lib as acopf
        >>> round(acopf.export("case9").summary()["lower_bound"])
        5297
        """
        return {
            "name": self.name,
            "variables": len(self.columns),
            "constraints": len(self.rows),
            "nonzeros": int(self.matrix.nnz),
            "quadratic_costs": int(np.count_nonzero(self.quadratic)),
            "integer_variables": len(self.integer_columns),
            "objective": self.objective,
            "lower_bound": self.lower_bound,
        }

    def _facts(self) -> dict[str, Any]:
        return self.summary()


def _with_outputs(program: Program, x: Variables) -> Program:
    """Give a column to each control that has none: it is fixed, or a sum of its cost's pieces."""
    controls = x.case.controls
    k = np.flatnonzero((controls.lower == controls.upper) | (controls.cost.corners > 0))
    space = Space(program.variables)
    definition = zero("output", space.add("output", k) - x.controls[k], k)
    return dataclasses.replace(program, variables=space.variables).subject_to(definition)


def _readable(rows: Affine) -> Affine:
    """Multiply by a power of ten each row with a coefficient that a solver would drop."""
    matrix = rows.matrix
    matrix.sum_duplicates()
    matrix.data[abs(matrix.data) < ROUNDING] = 0
    matrix.eliminate_zeros()
    least = np.ones(len(rows))
    np.minimum.at(least, np.repeat(np.arange(len(rows)), np.diff(matrix.indptr)), abs(matrix.data))
    return rows * 10 ** np.maximum(np.ceil(np.log10(2 * IGNORED / least)), 0)
