"""`cutplane.read`, with linear programs checked against HiGHS, and tables of moments."""

import bz2
import gzip
import io
import lzma
import warnings
import zipfile

import highspy
import numpy as np
import pytest
from helpers import generators
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import cutplane
from cutplane._cli import main
from cutplane._files.tables import read_moments

TRIANGLE = "V-representation\nbegin\n4 3 rational\n1 0 0\n1 4 0\n2 0 6\n1 1/2 1\nend\n"
LP = r"""\* a comment *\
Maximize
 obj: 2 x + y[1,2] + [ x ^ 2 ] / 2
Subject To
 sum: x + 2y[1,2] + 1
   + x <= 5 \ the constant counts
 -1 <= x - z <= 1e-13
 end: z - w = 0
Bounds
 -inf <= z <= 7
 w free
 3 >= x
End
"""


@pytest.fixture
def written(tmp_path):
    def write(name, content):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return str(tmp_path / name)

    return write


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("inner.ext", data)
    return buffer.getvalue()


PACKERS = {
    "": bytes,
    ".gz": gzip.compress,
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
    ".zip": zipped,
}


@pytest.mark.parametrize("packing", PACKERS)
def test_a_file_of_vertices(written, packing):
    path = written(f"a.EXT{packing}", packed := PACKERS[packing](TRIANGLE.encode()))
    assert sorted(cutplane.read(path).vertices().tolist()) == [[0, 0], [0, 3], [4, 0]]
    with pytest.raises(ValueError, match=r"cut short|damaged"):
        cutplane.read(written(f"a.ext{packing}", packed[:-10]))


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.ext", TRIANGLE.replace("1 4 0", "0 4 0"), "row 2 is a ray"),
        ("a.ext", TRIANGLE + "linearity 1 1", "row 1 is a line"),
        ("a.txt", TRIANGLE, r"'\.txt'.*\.ine, \.ext, \.mps, \.lp"),
        ("a.lp", LP.replace("End", ""), "cut short"),
        ("a.lp", LP.replace("2y", "2,5 y"), "line 5"),
        ("a.lp", LP.replace("- w = 0", "= 2 w"), "line 8"),
        ("a.lp", LP.replace("- w", "+ [ w ^ 2 ]"), "line 8: .* not linear"),
        ("a.lp", LP.replace("= 0", "= 0 -> x <= 1"), "line 8: .* not linear"),
        ("a.lp", LP.replace("End", "Semi-continuous\n x\nEnd"), "line 14: .* not a polytope"),
        ("a.lp", "max: 3x;\nc1: x <= 4;", "line 1: .*CPLEX"),
    ],
)
def test_what_is_not_a_polytope_is_refused(written, name, text, cause):
    with pytest.raises(ValueError, match=cause):
        cutplane.read(written(name, text))


def test_an_lp_file_gives_its_feasible_set(written):
    body = cutplane.read(written("a.lp", LP))
    assert body.names == ("x", "y[1,2]", "z", "w") and 1e-13 in body.b
    corners = {(x, y, x + d, x + d) for x, y in [(0, 0), (2, 0), (0, 2)] for d in (0, 1)}
    assert set(map(tuple, body.vertices().round(9).tolist())) == corners


def assert_read_as_highs_does(path, rng):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    assert highs.readModel(path) != highspy.HighsStatus.kError
    lp = highs.getLp()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*relaxed")
        body = cutplane.read(path)
    entries = lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_
    rows = sparse.csc_array(entries, (lp.num_row_, lp.num_col_))
    x = rng.integers(-4, 9, (4000, lp.num_col_)) / 2
    inside = np.all((x >= lp.col_lower_) & (x <= lp.col_upper_), axis=1)
    inside &= np.all((x @ rows.T >= lp.row_lower_) & (x @ rows.T <= lp.row_upper_), axis=1)
    order = [list(lp.col_names_).index(name) for name in body.names]
    assert np.array_equal(body.contains(x[:, order]), inside)


@given(generators)
def test_generated_mps_files_are_read_as_highs_reads_them(written, rng):
    rows = rng.choice(["cap", "r2", "LIM.1", "1"], 2, replace=False)
    columns = rng.choice(["x", "*y", "SOS", "z#3", "2"], 3, replace=False)
    lines = ["NAME t", "ROWS", " N *OBJ*", *(f" {rng.choice(list('LLGE'))} {row}" for row in rows)]
    lines += ["* a comment", "COLUMNS"]
    for column in columns:
        entries = [f"    {column} {row} {rng.integers(1, 3)}" for row in ("*OBJ*", *rows)]
        marked = ["    *m 'MARKER' 'INTORG'", *entries, "    m 'MARKER' 'INTEND'"]
        lines += marked if rng.random() < 0.5 else entries
    lines += ["RHS", *(f"    *RHS* {row} {rng.integers(6)}" for row in rows)]
    lines += ["RANGES", f"    *RNG* {rows[0]} {rng.choice([-3, 2])}", "BOUNDS"]
    for column in columns[rng.random(3) < 0.6]:
        kind, value = [
            ("UP", 3),
            ("LO", -1),
            ("FX", 1),
            ("FR", ""),
            ("MI", ""),
            ("BV", ""),
            ("LI", 1),
        ][rng.integers(7)]
        lines.append(f" {kind} *BND* {column} {value}")
    assert_read_as_highs_does(written("a.mps", "\n".join([*lines, "ENDATA", ""])), rng)


@given(generators, st.sampled_from(["a.lp", "a.mps"]))
def test_files_that_highs_writes(tmp_path, rng, name):
    highs, path = highspy.Highs(), str(tmp_path / name)
    highs.setOptionValue("output_flag", False)
    ends = [(-np.inf, 3), (-2, np.inf), (-1, 3), (0, 1), (1, 1), (0, np.inf)]
    for j, kind in enumerate(rng.integers(6, size=3)):
        highs.addCol(1.0, *ends[kind], 0, [], [])
        if rng.random() < 0.3:
            highs.changeColIntegrality(j, highspy.HighsVarType.kInteger)
    for kind in rng.integers(5, size=2):
        highs.addRow(*ends[kind], 3, np.arange(3), rng.choice([-1.0, 0.5, 2], 3))
    highs.writeModel(path)
    assert_read_as_highs_does(path, rng)


def test_no_mps_section_is_lost(written):
    start = (
        "NAME t\nROWS\n N c\n L r\nCOLUMNS\n x r 1\n  * 1 remark\nRHS\n rhs r 10\nQUADOBJ\n x x 1\n"
    )
    assert not cutplane.read(written("a.mps", start + "BOUNDS b\n UP b x 1\nENDATA")).contains([5])
    with pytest.raises(ValueError, match="line 12: 'PWLCON'"):
        cutplane.read(written("a.mps", start + "PWLCON\n x x 1\nENDATA"))
    unindented = "ROWS\nL r\nCOLUMNS\nname r 1\nsets r 1\nRHS\nRHS r 1\nENDATA"
    assert cutplane.read(written("a.mps", unindented)).names == ("name", "sets")


def test_the_command_takes_a_negative_mean_and_any_name_for_an_ine_file(written, capsys):
    cutplane.write_ine(cutplane.Polytope.box([-9, -9], 9), path := written("square.txt", ""))
    assert main(["sample", path, "--seed", "0", "--mean", "-2,1", "--covariance", "0.01"]) == 0
    means = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",").mean(axis=0)
    assert means == pytest.approx([-2, 1], abs=0.02)  # six standard errors
    assert main(["describe", written("a.txt", "?")]) == 2 and ".mps" in capsys.readouterr().err


@pytest.mark.parametrize(
    "text",
    [
        "-1.5,2.25",
        "-1.5 2.25",
        "-1.5\n2.25\n",
        "-1,5\n2,25\n",
        "-1,5;2,25",
        '"-1,5","2,25"',
        "mean\n-1,5\n2,25",
        "y,x\n2.25,-1.5",
        ",0\ny,2.25\nx,-1.5",
        ",0\n0,-1.5\n1,2.25",
        "0\n-1.5\n2.25",
        "0,1\n-1.5,2.25",
        ",y,x\n0,2.25,-1.5",
        "name,mean\ny,2.25\nx,-1.5",
        "\ufeffMeans, run three;;\r\n;;\r\ny;2,25;\r\nx;-1,5;\r\n",
        "sep=;\nx;y\n-1,5;2,25",
    ],
)
def test_means_as_they_are_saved(written, text):
    assert read_moments(written("m.csv", text), "1", 2, ("x", "y"))[0].tolist() == [-1.5, 2.25]


@pytest.mark.parametrize(
    "text",
    [
        "0.04,0.01\n0.01,0.09",
        "0.04, 0.01, 0.01, 0.09",
        "0.04,0.01,\n0.01,0.09,",
        ",x,y\nx,0.04,0.01\ny,0.01,0.09",
        ",y,x\nx,0.01,0.04\ny,0.09,0.01",
        "y,x\n0.09,0.01\n0.01,0.04",
        ",0,1\n0,0.04,0.01\n1,0.01,0.09",
        "0,1\n0.04,0.01\n0.01,0.09",
        '"y" "x"\n"y" 0.09 0.01\n"x" 0.01 0.04',
        "\ufeffCovariance of 2 fluxes\n\n;y;x\ny;0,09;0,01\nx;0,01;0,04",
        "Covariance\t\t\n\tx\ty\nx\t0,04\t0,01\ny\t0,01\t0,09",
    ],
)
def test_covariances_as_they_are_saved(written, text):
    covariance = read_moments("0", written("c.csv", text), 2, ("x", "y"))[1]
    assert covariance.tolist() == [[0.04, 0.01], [0.01, 0.09]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.04,\n0.01,", "column is empty"),
        (",0.04\n,0.01", "column is empty"),
        (",x,y\nx,0.04,\ny,0.01,", "no numbers"),
        ("0.04,\n0.01,0.09", "cell is empty"),
        ("1,234\t0\n0\t2,000", "thousands"),
        ("0,04;0.01\n0.01;0,09", "thousands"),
        (",x,z\nx,4,1\nz,1,9", "no variable 'z'"),
        ("x,4\nx,9", "more than one"),
        ("variance\nn/a\n0.09", "one number under 'n/a'"),
        ("1,2,3", "needs 1, 2 or 2 by 2"),
        ("1,nan\nnan,1", "NaN"),
    ],
)
def test_an_ambiguous_table_is_refused(written, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_moments("0", written("c.csv", text), 2, ("x", "y"))
