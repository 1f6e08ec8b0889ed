"""The names in MATPOWER's case format (MATPOWER User's Manual, Appendix B)."""


def _names(text: str) -> list[str]:
    return text.split()


_BUS = _names("""BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN
    LAM_P LAM_Q MU_VMAX MU_VMIN""")
_GEN = _names("""GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN
    PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF
    MU_PMAX MU_PMIN MU_QMAX MU_QMIN""")
_BRANCH = _names("""F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS
    ANGMIN ANGMAX PF QF PT QT MU_SF MU_ST MU_ANGMIN MU_ANGMAX""")
_COST = _names("MODEL STARTUP SHUTDOWN NCOST COST")
_DC_LINE = _names("""F_BUS T_BUS BR_STATUS PF PT QF QT VF VT PMIN PMAX QMINF QMAXF QMINT QMAXT
    LOSS0 LOSS1 MU_PMIN MU_PMAX MU_QMINF MU_QMAXF MU_QMINT MU_QMAXT""")

COLUMNS = {
    "bus": _BUS,
    "gen": _GEN,
    "branch": _BRANCH,
    "gencost": _COST,
    "dcline": _DC_LINE,
    "dclinecost": _COST,
}
FEWEST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "gencost": 4, "dcline": 17, "dclinecost": 4}
VERSION_2_WIDTHS = {"gen": 21, "branch": 13}
NOUNS = {table: table for table in COLUMNS} | {"gen": "generator", "dcline": "DC line"}

# What `define_constants` defines. Columns count from 1.
CONSTANTS = {"PQ": 1, "PV": 2, "REF": 3, "NONE": 4, "PW_LINEAR": 1, "POLYNOMIAL": 2} | {
    name: column for names in (_BUS, _GEN, _BRANCH, _COST) for column, name in enumerate(names, 1)
}

# What it also defines, for the change tables of MATPOWER's `apply_changes`.
CHANGE_TABLE = {
    f"CT_{name}": number
    for names in (
        "LABEL PROB TABLE ROW COL CHGTYPE NEWVAL",
        "TBUS TGEN TBRCH TAREABUS TAREAGEN TAREABRCH TLOAD TAREALOAD TGENCOST TAREAGENCOST",
        "REP REL ADD",
        "LOAD_ALL_PQ LOAD_FIX_PQ LOAD_DIS_PQ LOAD_ALL_P LOAD_FIX_P LOAD_DIS_P",
    )
    for number, name in enumerate(names.split(), 1)
} | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
CONSTANTS |= CHANGE_TABLE

# These functions return their constants in version 1's order, which is not that of the columns.
INDEX_FUNCTIONS = {
    "idx_bus": ["PQ", "PV", "REF", "NONE", *_BUS],
    "idx_gen": _GEN[:10] + _GEN[21:] + _GEN[10:21],
    "idx_brch": _BRANCH[:11] + _BRANCH[13:19] + _BRANCH[11:13] + _BRANCH[19:],
    "idx_cost": ["PW_LINEAR", "POLYNOMIAL", *_COST],
    "idx_ct": [
        f"CT_{name}"
        for name in _names("""LABEL PROB TABLE TBUS TGEN TBRCH TAREABUS TAREAGEN TAREABRCH ROW COL
        CHGTYPE REP REL ADD NEWVAL TLOAD TAREALOAD LOAD_ALL_PQ LOAD_FIX_PQ LOAD_DIS_PQ LOAD_ALL_P
        LOAD_FIX_P LOAD_DIS_P TGENCOST TAREAGENCOST MODCOST_F MODCOST_X""")
    ],
}

# Fields that change the problem in MATPOWER, or the network in PowerModels or pandapower, and have
# no part in a Case. `H`, `Cw`, `z0`, `zl` and `zu` count only beside `A` or `N`.
UNMODELLED = {
    field: meaning
    for meaning, fields in {
        "user constraints": "A user_constraints",
        "user costs": "N",
        "callbacks that extend the problem": "userfcn",
        "switches": "switch",
        "DC grids": "dcbus dcconv dcbranch busdc convdc branchdc bus_dc branch_dc source_dc",
        "FACTS devices": "svc tcsc ssc vsc",
        "three-phase elements": "bus3p gen3p load3p line3p xfmr3p shunt3p buslink",
    }.items()
    for field in fields.split()
}

# Fields that only an extension reads, and plain `runopf` does not.
EXTENSIONS = {
    "reserves": "reserve requirements",
    "if": "interface flow limits",
    "softlims": "soft limits",
    "storage": "storage units",
    "ne_branch": "candidate branches",
}

# What a solver leaves in the struct beside the tables.
RESULT_FIELDS = _names("order om x mu f var lin nln nle nli qdc cost raw et success iterations")

# What pandapower's converter adds when a branch does not fit MATPOWER's columns.
PANDAPOWER_BRANCH_FIELDS = _names(
    "branch_g branch_r_asym branch_x_asym branch_g_asym branch_b_asym"
)
