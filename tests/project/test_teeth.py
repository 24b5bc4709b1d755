"""Each of these faults, planted in a copy of the code, must make a test fail."""

import os
import shutil
import subprocess
import sys

import pytest

FAULTS = {
    "the cut's sign is flipped": (
        "goldstein/_paper/min_norm_cg.py",
        ("omega.cut(-u, -cut_level(", "omega.cut(u, cut_level("),
        "goldstein/test_paper.py::test_min_norm_cg_finds_a_narrow_cone_of_descent",
    ),
    "MinNormCG cuts too shallow": (
        "goldstein/_paper/min_norm_cg.py",
        ("_CUT_DEPTH * deviation)", "_CUT_DEPTH * deviation) - 0.9 * deviation"),
        "goldstein/test_paper.py::test_each_cut_of_min_norm_cg_removes_its_query",
    ),
    "the first gradient is taken at x": (
        "goldstein/_paper/notation.py",
        ("x + in_ball(", "x + 0 * in_ball("),
        "goldstein/test_paper.py::test_the_first_gradient_is_not_taken_at_x",
    ),
    "MinNorm does not perturb its direction": (
        "goldstein/_paper/min_norm.py",
        ("zeta = g_hat + in_ball(", "zeta = g_hat + 0 * in_ball("),
        "goldstein/test_paper.py::test_min_norm_takes_no_gradient_on_a_kink_that_runs_along_its_segment",
    ),
    "MinNorm samples the midpoint": (
        "goldstein/_paper/min_norm.py",
        ("along_zeta.slope(rng.random())", "along_zeta.slope(0.5)"),
        "goldstein/test_paper.py::test_one_sample_of_min_norm_shortens_g_as_the_lemma_says",
    ),
    "the chord is biased": (
        "cutplane/_sampling/kernels.py",
        ("low + share * (high - low)", "low + share * (0.9 + 0.1 * share) * (high - low)"),
        "cutplane/test_sampling.py::test_half_ball_has_the_radial_law",
    ),
    "the barrier walk forgets the coarea term": (
        "cutplane/_sampling/barrier/rattle.py",
        ("(1.0 if i < count else 0.5)", "(1.0 if i < count else 0.0)"),
        "cutplane/test_barrier.py::test_a_simplex_has_beta_marginals[3-20000]",
    ),
    "bisection returns the near end": (
        "goldstein/_paper/oracles.py",
        ("segment.slope(b)", "segment.slope(a)"),
        "goldstein/test_paper.py::test_bisection_returns_the_far_end",
    ),
    "an unperturbed gradient is admitted": (
        "goldstein/_evaluation/store.py",
        ("if point.perturbed:", "if True:"),
        "goldstein/test_awkward_inputs.py::test_a_false_gradient_at_a_kink_is_never_certified",
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_a_planted_fault_is_caught(root, tmp_path, fault):
    file, (right, wrong), test = FAULTS[fault]
    for folder in ("cutplane", "goldstein", "tests", "benchmarks"):
        # Numba's cache is keyed on the sources, so a copy of it spares compiling and hides nothing.
        shutil.copytree(root / folder, tmp_path / folder, ignore=shutil.ignore_patterns("*.tmp*"))
    shutil.copy(root / "pyproject.toml", tmp_path)
    source = (tmp_path / file).read_text(encoding="utf-8")
    assert source.count(right) == 1
    (tmp_path / file).write_text(source.replace(right, wrong), encoding="utf-8")
    environment = {
        name: value for name, value in os.environ.items() if not name.startswith("PYTEST")
    }
    command = [sys.executable, "-m", "pytest", "-x", "-q", f"tests/{test}"]
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 1 and "1 failed" in done.stdout, done.stdout
