"""Polytopes from MPS files and from metabolic models, and the names of their variables."""

import csv
import gzip
import io
import pickle
from types import SimpleNamespace

import highspy
import numpy as np
import pytest
from helpers import generators
from hypothesis import given
from scipy.optimize import linprog

import cutplane
from cutplane import Polytope, read_ine, read_mps
from cutplane._cli import main

MPS = """* every kind of row and bound
NAME          EXAMPLE
OBJSENSE
    MAX
ROWS
 N  COST
 L  LIM1
 G  LIM2
 E  EQ
 E  BAND
COLUMNS
    =X        COST         1.0         LIM1         1.0
    =X        LIM2         1.0
    1E5       LIM1         1.0         EQ          -1.0
    Z         EQ           1.0         BAND         1D-13
    W         BAND         1.0
RHS
    RHS       LIM1         4.0         LIM2         1.0
    RHS       EQ           7.0         COST         5.0
RANGES
    RNG       LIM1         2.5         BAND        -2.0
BOUNDS
 UP BND       =X           4.0
 LO BND       1E5         -1.0
 UP BND       1E5          1e30
 FR BND       Z
 MI BND       W
ENDATA
"""


@pytest.fixture
def written(tmp_path):
    def write(content, name="model.mps"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.mark.parametrize(
    "content",
    [
        MPS,
        MPS.replace("\n", "\r\n").encode("utf-16"),
        gzip.compress(MPS.encode()),
        "\n".join(" ".join(line.split()) for line in MPS.splitlines()),
        MPS.replace("LIM1", "L 1 "),
        MPS.replace("    RHS    ", "           ").replace("BND", "   "),
    ],
    ids=["fixed", "utf-16", "gzip", "free", "spaces", "no set names"],
)
def test_an_mps_file_gives_its_feasible_set(written, content):
    body = read_mps(written(content))
    assert body.names == ("=X", "1E5", "Z", "W") and body.affine_dim == 3 and 1e-13 in body.A
    corners = {(1, 0.5), (2.5, -1), (4, -1), (4, 0), (1, 3)}
    expected = {(x, y, y + 7, w) for x, y in corners for w in (-2, 0)}
    assert set(map(tuple, body.vertices().round(9).tolist())) == expected


@given(generators)
def test_files_written_by_highs_keep_their_optimum(tmp_path, rng):
    highs, path = highspy.Highs(), str(tmp_path / "written.mps")
    highs.setOptionValue("output_flag", False)
    cost, ends = rng.standard_normal(4), [(-np.inf, 1), (-2, np.inf), (-1, 3), (0, 0)]
    for j in range(4):
        highs.addCol(cost[j], -float(rng.integers(3)), float(rng.integers(3)), 0, [], [])
    for kind in rng.integers(4, size=3):
        highs.addRow(*ends[kind], 4, np.arange(4), rng.integers(1, 9, 4) * rng.choice([-1.0, 1], 4))
    highs.writeModel(path)
    highs.run()
    body = read_mps(path)
    finite = np.isfinite(body.b)
    ours = linprog(cost, body.A[finite], body.b[finite], body.A_eq, body.b_eq, (None, None))
    assert ours.fun == pytest.approx(highs.getObjectiveValue(), abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("ENDATA", "", "cut short"),
        ("4.0  ", "4,0  ", "line 18: '4,0' is not a number"),
        ("W         BAND", "W         BEND", "line 16: there is no row 'BEND'"),
        ("=X        LIM2", "=X        LIM1", "line 13: .* given twice"),
        (" FR BND       Z", " SC BND       Z  3", "line 26: .* 'SC'"),
        (" FR BND       Z", " FR BND       Q", "line 26"),
        ("ENDATA", "QCMATRIX LIM1\n Z Z 1\nENDATA", "line 28: .* not a polytope"),
    ],
)
def test_a_doubtful_mps_file_is_refused_with_its_line(written, old, new, cause):
    with pytest.raises(ValueError, match=cause):
        read_mps(written(MPS.replace(old, new, 1)))


def test_relaxing_integers_is_not_silent(written):
    with pytest.warns(UserWarning, match="relaxed"):
        assert read_mps(written(MPS.replace(" LO BND ", " LI BND "))).affine_dim == 3


@pytest.mark.parametrize(
    "text",
    [
        "H-representation linearity 1 1\nbegin\n3 3 integer\n1 -1 -1\n0 1 0\n0 0 1\nend",
        "segment linearity 1 1 begin 3 3 integer\n1 -1 -1\n0 1 0\n0 0 1\nend",
        "H-representation begin\n3 3 integer\n1 -1 -1\n0 1 0\n0 0 1 end linearity 1 1",
    ],
)
def test_ine_statements_may_share_a_line(written, text):
    assert read_ine(written(text)).affine_dim == 1


def test_names_head_the_csv_as_text(written, capsys):
    assert (
        main(["sample", str(written(MPS)), "-n", "5", "--mean", "0", "--covariance", "1,2,3,4"])
        == 0
    )
    header, *rows = csv.reader(io.StringIO(capsys.readouterr().out))
    assert header == ["'=X", "'1E5", "Z", "W"] and np.shape(rows) == (5, 4)


def test_the_command_samples_a_gaussian(written, capsys):
    cutplane.write_ine(Polytope.box([0, -np.inf], np.inf), path := written("", "half.ine"))
    covariance = written("4,0\n0,1\n", "covariance.csv")
    assert main(["sample", str(path), "--seed=0", "--mean=0,-3", f"--covariance={covariance}"]) == 0
    means = np.loadtxt(io.StringIO(capsys.readouterr().out), delimiter=",").mean(axis=0)
    assert means == pytest.approx([2 * (2 / np.pi) ** 0.5, -3], abs=0.2)  # five standard errors
    assert main(["sample", str(path), "--mean=0,1,2", "--covariance=1"]) == 2


def test_a_model_is_read_by_its_attributes():
    def reaction(name, metabolites, upper=10):
        return SimpleNamespace(id=name, metabolites=metabolites, lower_bound=0, upper_bound=upper)

    reactions = [
        reaction("in", {"a": 1}),
        reaction("ab", {"a": -2, "b": 1}),
        reaction("out", {"b": -1}, 3),
    ]
    body = Polytope.from_cobra(SimpleNamespace(reactions=[*reactions, reaction("dead", {"c": 1})]))
    assert sorted(body.vertices().round(9).tolist()) == [[0, 0, 0, 0], [6, 3, 3, 0]]
    names = ("in", "ab", "out", "dead")
    assert pickle.loads(pickle.dumps(body)).cut([1, 0, 0, 0], 5).reduced().names == names
