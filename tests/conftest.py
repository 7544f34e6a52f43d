import os

from hypothesis import settings

from equipoise._startup import start_firedrake

# Subprocesses start MPI for themselves, so they need the environment from before we start ours.
os.environ.setdefault("OMP_NUM_THREADS", "1")
import support  # noqa: F401

start_firedrake([])

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50)
settings.load_profile("seeded")
