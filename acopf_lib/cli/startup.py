"""On a small case most of the time goes to imports. These settings are for our own process only."""

from __future__ import annotations

import atexit
import gc
import importlib.util
import os
import sys

# SciPy touches every attribute of NumPy as it loads, and so would import these for nothing.
_UNUSED = ("f2py", "fft", "polynomial", "testing")


def start_lightly() -> None:
    """Limit BLAS threads, garbage collection and NumPy's imports, before NumPy is loaded."""
    if "numpy" in sys.modules:  # another program has called `main`
        return
    # BLAS threads gain nothing on our small dense blocks, and would crowd out the workers.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ.setdefault(f"{library}_NUM_THREADS", os.environ.get("OMP_NUM_THREADS", "1"))
    gc.set_threshold(100_000)  # imports make many objects, and no garbage
    atexit.register(gc.freeze)
    for name in _UNUSED:
        _import_on_first_use("numpy", name)


def _import_on_first_use(package: str, name: str) -> None:
    spec = importlib.util.find_spec(f"{package}.{name}")
    if spec is None or spec.loader is None or spec.name in sys.modules:
        return
    spec.loader = importlib.util.LazyLoader(spec.loader)
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    setattr(sys.modules[package], name, module)
