"""What holds in a fresh process: imports, caches and fork."""

import os
import re
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from helpers import simplex

import cutplane
import goldstein
from benchmarks import soak
from goldstein import _compiled


@pytest.fixture
def python(root):
    def run(code, **environment):
        command = [sys.executable, "-W", "error::UserWarning", "-c", textwrap.dedent(code)]
        done = subprocess.run(
            command, cwd=root, env=os.environ | environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout.split()

    return run


@pytest.mark.parametrize(("package", "absent"), [("cutplane", {"goldstein"}), ("goldstein", set())])
def test_importing_loads_nothing_heavy_and_compiles_nothing(python, package, absent):
    loaded = python(f"""
        import sys, numba.core.event
        with numba.core.event.install_recorder("numba:compile") as recorder:
            import {package}
        assert not recorder.buffer
        print(*sys.modules)
    """)
    assert package in loaded and not set(loaded) & {
        *absent,
        "cvxpy",
        "matplotlib",
        "torch",
        "jax",
        "tqdm",
        "dask",
        "highspy",
    }


def test_goldstein_uses_only_public_names_of_cutplane_and_the_support_package(root):
    source = "".join(
        path.read_text(encoding="utf-8") for path in (root / "goldstein").rglob("*.py")
    )
    used = set(re.findall(r"\bcutplane\.(\w+)", source))
    assert "CenterOfGravity" in used and used <= {*cutplane.__all__, "_support", "__version__"}
    assert "from cutplane import" not in source and "region._" not in source


def test_a_later_run_uses_the_cache_and_a_forked_child_agrees(python):
    cutplane.sample(simplex(3), 10)
    first, second = python("""
        import multiprocessing, numba.core.event, cutplane
        def draw(seed):
            return cutplane.sample(cutplane.Polytope.box([0, 0], 1), 100, workers=2, rng=seed).sum()
        with numba.core.event.install_recorder("numba:compile") as recorder:
            print(draw(1))
        assert not recorder.buffer
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(draw, [1]).get(60))
    """)
    assert first == second


@pytest.mark.slow
def test_it_works_with_nowhere_to_write_a_cache(python):
    (printed,) = python("""
        import tempfile
        def read_only(*args, **keywords):
            raise PermissionError("read-only file system")
        tempfile.TemporaryFile = read_only  # how Numba probes each directory
        import cutplane, goldstein
        from cutplane._sampling.kernels import coordinate_sweeps
        assert coordinate_sweeps.stats.cache_path is None
        print(cutplane.sample(cutplane.Ball([0, 0], 1), 10, rng=0).sum())
    """)
    assert float(printed) == pytest.approx(
        cutplane.sample(cutplane.Ball([0, 0], 1), 10, rng=0).sum()
    )


@pytest.mark.slow
def test_with_the_compiler_off_it_works_or_names_the_variable(python):
    printed = python(
        """
        import numpy as np, cutplane, goldstein
        print(goldstein.minimize(lambda x: (abs(x).sum(), np.sign(x)), [1, 2], jac=True).success)
        try:
            cutplane.sample(cutplane.Ball([0, 0], 1), 1)
        except RuntimeError as error:
            print(error)
        """,
        NUMBA_DISABLE_JIT="1",
    )
    assert printed[0] == "True" and "NUMBA_DISABLE_JIT" in printed


@pytest.mark.parametrize("library", ["torch", "jax"])
def test_a_missing_extra_is_named(monkeypatch, library):
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(ImportError, match=f"`{library}` extra"):
        goldstein.minimize(np.sum, [1.0], jac=library)


@pytest.mark.slow
@pytest.mark.parametrize("trial", [soak.problem, soak.constrained, soak.body])
def test_a_short_soak_finds_no_fault(trial):
    outcomes = [soak.guarded(trial, seed) for seed in range(8)]
    assert [outcome for outcome in outcomes if outcome[0] == "FAULT"] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("package", "changed", "kernel"),
    [
        ("cutplane", "_sampling/lanes.py", "_sampling.kernels.coordinate_sweeps"),
        ("goldstein", "_hull/factors.py", "_compiled.dot"),
    ],
)
def test_a_change_to_another_file_is_not_hidden_by_the_cache(
    python, root, tmp_path, package, changed, kernel
):
    shutil.copytree(root / package, tmp_path / package, ignore=shutil.ignore_patterns("*cache*"))
    code = f"""
        import sys; sys.path.insert(0, {str(tmp_path)!r})
        import {package}
        print({package}.{kernel}._cache._cache_file._index_name)
    """
    before = python(code)
    with (tmp_path / package / changed).open("a") as file:
        file.write("# upgraded\n")
    assert python(code) != before


def test_kernels_compile_without_the_private_options_of_numba(monkeypatch):
    monkeypatch.setattr(_compiled, "CPUTargetOptions", None)
    double = _compiled.inner(lambda x: 2 * x)
    assert "_nrt" not in double.targetoptions and double(1.5) == 3
