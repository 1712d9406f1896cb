import importlib.util
import os
import sys

import pytest
from hypothesis import HealthCheck, settings
from places import ROOT

# Tests import benchmarks/. With the checkout on the path, it would hide the package that colcon has installed.
_BENCHMARKS = importlib.util.spec_from_file_location("benchmarks", ROOT / "benchmarks" / "__init__.py")
sys.modules["benchmarks"] = importlib.util.module_from_spec(_BENCHMARKS)

# Humble checks the type and range of each value that is put in a message. Later releases do so only if asked.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# Container images often set this. Each of some hundred child processes would then compile all that it imports.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def fresh_cache(tmp_path_factory):
    """Tests start cold and leave the user's cache alone. Set DRBCBF_CACHE to keep one between runs."""
    run = tmp_path_factory.getbasetemp()
    shared = (run.parent if "PYTEST_XDIST_WORKER" in os.environ else run) / "cache"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("DRBCBF_CACHE", os.environ.get("DRBCBF_CACHE") or str(shared))
        yield
