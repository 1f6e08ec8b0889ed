"""The pieces from which a notebook builds, solves and certifies a model of its own."""

from acopf_lib.algebra.affine import Affine
from acopf_lib.algebra.program import Cone, Program, nonnegative
from acopf_lib.base.thresholds import THRESHOLDS
from acopf_lib.dispatch import find_dispatch
from acopf_lib.dispatch.commitment import schedules
from acopf_lib.grid.elements import Branches, Buses, Costs, Generators
from acopf_lib.grid.horizon import Horizon
from acopf_lib.models import families
from acopf_lib.models.families import branch_cones, voltage_product_limits
from acopf_lib.models.mccormick import mccormick_relaxation
from acopf_lib.models.model import Model
from acopf_lib.models.relaxations import angle_limited, i2_relaxation, jabr_relaxation
from acopf_lib.models.variables import Variables
from acopf_lib.proof.feasibility import end_flows
from acopf_lib.proof.lagrangian import lagrangian_bound
from acopf_lib.readers.scenario import scenario
from acopf_lib.solve.certify import solve_model
from acopf_lib.solve.methods import linear_model
from acopf_lib.solve.options import Options
from acopf_lib.solve.uncertified import solve_uncertified

LARGEST_WINDOW = THRESHOLDS.largest_linear

__all__ = [
    "LARGEST_WINDOW",
    "Affine",
    "Branches",
    "Buses",
    "Cone",
    "Costs",
    "Generators",
    "Horizon",
    "Model",
    "Options",
    "Program",
    "Variables",
    "angle_limited",
    "branch_cones",
    "end_flows",
    "families",
    "find_dispatch",
    "i2_relaxation",
    "jabr_relaxation",
    "lagrangian_bound",
    "linear_model",
    "mccormick_relaxation",
    "nonnegative",
    "scenario",
    "schedules",
    "solve_model",
    "solve_uncertified",
    "voltage_product_limits",
]
