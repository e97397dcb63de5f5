"""The settings of the tests' processes. pytest loads this first, before NumPy or Qt."""

import gc
import os
import sys

os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["CELLBENCH_OFFER_RESUME"] = "0"  # or killed runners leave entries in Windows' registry
os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"

# Or each worker and each child process compiles our sources anew.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
sys.dont_write_bytecode = False

# As the `cellbench` command does. Idle threads spin, and made the fits take three times as long.
os.environ["OPENBLAS_NUM_THREADS"] = "1"
gc.set_threshold(100_000)


def pytest_collection_finish():
    gc.freeze()  # the modules stay, and need not be searched for garbage again


def pytest_sessionfinish():
    gc.collect()  # so that what a test left unclosed is still reported
    gc.freeze()  # pytest would go on to collect five times more


def pytest_collection_modifyitems(items):
    """Start with the files that mostly wait, or the cores would idle through them at the end."""
    items.sort(key=lambda item: item.path.name not in ("test_releases.py", "test_docs.py"))
