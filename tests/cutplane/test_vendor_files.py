"""LP and MPS files as the solvers write them, and text that only looks like them."""

import tracemalloc

import highspy
import numpy as np
import pytest

import cutplane
from cutplane._cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*integer variables")

LP = "Minimize{}\n x\nSubject To\n c: x + y <= 5\n{}End\n"
MPS = "NAME\nROWS\n N obj\n L c{}\nCOLUMNS\n x c 1\n y c 1\n{}RHS\n r c 5\n{}ENDATA\n"


@pytest.fixture
def read(tmp_path):
    def read(suffix, text):
        (path := tmp_path / f"model.{suffix}").write_text(text, encoding="utf-8")
        return cutplane.read(path)

    return read


@pytest.mark.parametrize(
    "more",
    [
        "\\*\n d: x <= 1\n\\* more rows *\\\n",
        "User Cuts\n d: x <= 1\n",
        "Lazy Constraints 2\n d: x <= 1\n",
        " 2: x <= 1\n",
        " d[-1,2]: x <= 1\n",
        *(f" {word} + x <= 1\n" for word in ("end", "st", "min", "gen", "bin")),
    ],
)
def test_no_row_of_an_lp_file_is_lost(read, more):
    assert read("lp", LP.format("", more)).vertices()[:, 0].max() == pytest.approx(1)


def test_several_objectives(read):
    objectives = (
        " multi-objectives\n cost: Priority=2 Weight=1 AbsTol=0 RelTol=1e-3\n y\n time: Weight=-1"
    )
    assert read("lp", LP.format(objectives, "")).names == ("y", "x")


@pytest.mark.parametrize(
    "line",
    [
        *(f" d: {terms} <= 2" for terms in ("1/2x + y", "2(x + y)", "2 (x + y)", "x/2 + y")),
        *(f" d: {terms} <= 2" for terms in ("x\u2013y", "x\u00b2", "2\u00d7x", "x \u2264 y")),
        "Bounds:",
        "Bounds: -5 <= x",
        "\\* a note *\\ d: x <= 1",
        "end\n - x >= 2",
    ],
)
def test_what_is_outside_the_grammar_is_an_error_with_its_line(read, line):
    with pytest.raises(ValueError, match="line 5"):
        read("lp", LP.format("", line + "\n"))


def test_1e20_is_infinity(read):
    assert read("lp", LP.format("", "Bounds\n -1e20 <= x <= 1e20\n")).contains([-1e21, 0])
    assert read("mps", MPS.format("", "", "BOUNDS\n LO b x -1e20\n")).contains([-1e21, 0])


def test_dollar_comments_and_user_cuts_in_mps(read):
    body = read("mps", MPS.format(" $ cap\nUSERCUTS\n G d", " z c 0 $ empty column\n z d -1\n", ""))
    assert body.contains([[1, 1, 0], [1, 1, 1]]).tolist() == [True, False]


@pytest.mark.parametrize("suffix", ["lp", "mps"])
def test_what_highs_writes_keeps_its_marks_and_row_names(suffix, tmp_path):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    a = highs.addVariable(0, 4, name="a")
    b = highs.addIntegral(0, 3, name="b")
    c = highs.addBinary(name="c")
    highs.addConstr(a + b + c <= 2.5, "budget")
    highs.writeModel(str(path := tmp_path / f"model.{suffix}"))
    body = cutplane.read(path).cut([1, 0, 0], 9)
    assert dict(zip(body.names, body.integrality, strict=True)) == {"a": 0, "b": 1, "c": 1}
    assert "budget" in repr(cutplane.minimize(lambda x: (-x.sum(), [-1] * 3), body, rng=0))


def test_write_ine_has_only_the_fractions_that_lrs_takes(tmp_path):
    body = cutplane.Polytope.box([-1e-30, 0.1], 0.5)
    cutplane.write_ine(body, path := tmp_path / "a.ine")
    assert "4 3 rational\n1/2 -1 0" in path.read_text() and "." not in path.read_text()
    assert np.array_equal(cutplane.read(path).b, body.b)


def test_names_that_look_like_dates_are_kept_as_text(read, tmp_path, capsys):
    names = ["1-Mar", "2Jan", "APRIL1", "June5", "marks1", "May"]
    columns = "".join(f" {name} o 1\n" for name in names)
    bounds = "".join(f" UP b {name} 1\n" for name in names)
    read("mps", f"ROWS\n N o\nCOLUMNS\n{columns}BOUNDS\n{bounds}ENDATA\n")
    main(["sample", str(tmp_path / "model.mps"), "-n", "1"])
    assert capsys.readouterr().out.startswith("'1-Mar,'2Jan,'APRIL1,'June5,marks1,May\n")


@pytest.fixture
def little_memory():
    """Far less than any of the dense matrices below would need."""
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3e8


def test_a_wide_nonnegative_file_stays_sparse(read, little_memory):
    assert (
        read("ine", "nonnegative\nbegin\n1 20001 integer\n1" + " -1" * 20_000 + "\nend").dim
        == 20_000
    )


def test_a_wide_gaussian_is_refused_by_the_command(read, tmp_path, capsys, little_memory):
    read("ine", "nonnegative\nbegin\n1 20001 integer\n1" + " -1" * 20_000 + "\nend")
    assert main(["sample", str(tmp_path / "model.ine"), "--mean", "0", "--covariance", "1"]) == 2
    assert "exceed the limit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("dim", "job", "limit"),
    [
        (20_000, lambda box: cutplane.minimize(lambda x: (x @ x, 2 * x), box), "15,000"),
        (30_000, cutplane.moments, "15,000"),
        (7000, cutplane.moments, "6,000"),
        (60_000, lambda box: cutplane.sample(box, 1), "50,000"),
        (500_001, None, "500,000"),
    ],
)
def test_too_many_dimensions_are_refused_first(dim, job, limit, little_memory):
    with pytest.raises(ValueError, match=f"limit of {limit}"):
        job(cutplane.Polytope.box(np.zeros(dim), 1))
