"""A three-bus case file with unordered bus numbers, for tests to vary."""

from acopf_lib.readers.load import load_case

TRIANGLE = """function mpc = triangle
% Three buses near Besançon
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    30 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    7 2 40 10 0 5 1 1 0 230 1 1.1 0.9;
    12 1 90 30 2 0 1 1 0 230 1 1.05 0.95;
];
mpc.gen = [
    30 0 0 80 -80 1 100 1 200 10;
    7 0 0 50 -50 1 100 1 100 0;
];
mpc.branch = [
    30 7 0.01 0.1 0.04 120 0 0 0 0 1 -30 20;
    7 12 0.02 0.2 0 0 0 0 0.98 3 1 0 0;
    12 30 0.03 0.3 0 90 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0.1 20 5 0;
    1 0 0 2 0 0 100 3000;
];
mpc.bus_name = {
    'Nord';
    'Sud 50%';
    'Pré';
};
"""


def load_text(folder, text, **options):
    path = folder / "triangle.m"
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_case(path, **options)


def content(table):
    """Everything in a case or a table but its name and origin, to compare exactly."""
    if hasattr(table, "__dataclass_fields__"):
        fields = [field for field in table.__dataclass_fields__ if field not in ("name", "origin")]
        return {field: content(getattr(table, field)) for field in fields}
    if hasattr(table, "items"):
        return {key: content(column) for key, column in table.items()}
    return repr(table.tolist() if hasattr(table, "tolist") else table)


def lossless(folder, generators, load_mw=100, more=""):
    """A file with a load behind one lossless line. A generator is (Pmin, Pmax, $/MWh, status)."""
    rows = "".join(
        f"1 0 0 900 -900 1 100 {on} {high} {low}{' 0' * 11};" for low, high, _, on in generators
    )
    costs = "".join(f"2 0 0 2 {price} 0;" for _, _, price, _ in generators)
    (path := folder / "line.m").write_text(
        "function mpc = line\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
        f"mpc.bus = [1 3 0 0 0 0 1 1 0 110 1 1.1 0.9; 2 1 {load_mw} 0 0 0 1 1 0 110 1 1.1 0.9];\n"
        f"mpc.gen = [{rows}];\nmpc.gencost = [{costs}];\n"
        f"mpc.branch = [1 2 0 0.002 0 0 0 0 0 0 1 -360 360];\n{more}\n"
    )
    return path
