import os
import signal

import cloudpickle
import pytest
from hypothesis import settings

from cachecast.experiments.footprint import THREAD_COUNTS

# One test runs on each core, so a second BLAS thread only spins. NumPy has not been loaded yet.
os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))

# A shell starts background jobs with Ctrl-C ignored, and some tests press it.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def as_a_script(request):
    """Workers cannot import a test module, so send them its classes as a script's are sent."""
    cloudpickle.register_pickle_by_value(request.module)
    yield
    cloudpickle.unregister_pickle_by_value(request.module)


@pytest.fixture(autouse=True, scope="session")
def no_progress_lines():
    """How long a test takes must not change what it prints."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("cachecast.experiments.progress._FIRST_LINE_SECONDS", 3600.0)
        yield


@pytest.fixture
def ax():
    """Axes that pyplot does not know."""
    from matplotlib.figure import Figure

    return Figure().subplots()
