"""Compiled code is kept apart for each kind of processor."""

from pathlib import Path

import pytest

from equipoise._process import processor
from support import small_model

NEWER = "model\t: 85\nflags\t: sse2 avx2 avx512f\ncpu MHz\t: 2400.0\n"


def test_the_name_follows_the_instructions_and_not_the_clock_or_the_cores(tmp_path, monkeypatch):
    def name(text):
        (tmp_path / "cpuinfo").write_text(text)
        return processor.processor_name()

    monkeypatch.setattr(processor, "_CPU_INFO", tmp_path / "cpuinfo")
    assert name(NEWER) != name(NEWER.replace(" avx512f", ""))
    assert name(NEWER) == name(4 * NEWER.replace("2400", "3100"))


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_all_code_that_pyop2_loads_comes_from_this_processors_folder():
    from pyop2.configuration import configuration

    small_model("box").field("u")  # Firedrake's own kernels too
    folder = Path(configuration["cache_dir"])
    loaded = {Path(line.split()[-1]) for line in Path("/proc/self/maps").read_text().splitlines()}
    cached = [path for path in loaded if folder.parent in path.parents]
    assert folder.name == processor.processor_name()
    assert len(cached) > 5
    assert all(folder in path.parents for path in cached)
