import gc
import os

from hypothesis import settings

os.environ.setdefault("OMP_NUM_THREADS", "1")
# Most of the time goes into Firedrake's code generation, which these two shorten.
os.environ.setdefault("LOOPY_NO_CACHE", "1")
gc.set_threshold(200_000, 50, 100)
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.load_profile("seeded")


def pytest_collection(session):
    # Not earlier: workers that inherit MPI's environment could not call mpiexec.
    if not session.config.pluginmanager.has_plugin("dsession"):
        from equipoise._process.startup import start_firedrake

        start_firedrake([])
