import math
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import cutplane
from cutplane import EmptyError, Polytope, UnboundedError, read_ine, write_ine

TRIANGLE = """triangle
* a comment, déjà vu
H-representation
begin
3 3 rational
0 1 0
0 0 1
1/2 -1 -1
end
"""


@pytest.fixture
def read(tmp_path):
    def read_content(content):
        path = tmp_path / "body.ine"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_ine(path)

    return read_content


@pytest.mark.parametrize(
    "content",
    [
        TRIANGLE,
        *(TRIANGLE.encode(name) for name in ("utf-8-sig", "utf-16", "cp1252")),
        TRIANGLE.replace("\n", "\r\n"),
        TRIANGLE.replace("\n", "\r"),
        TRIANGLE.replace("\n", "  \n\n").replace(" ", "\t"),
        TRIANGLE.upper(),
        TRIANGLE.strip(),
        TRIANGLE.replace("3 3", "***** 3"),
        TRIANGLE.replace("1/2 -1 -1", "+5E-1\n-1.0\n* inside\n\u22121"),
        TRIANGLE.replace("0 1 0\n", "0 1 0 "),
        TRIANGLE.replace("0 1 0", "0 1 0  * the left side"),
        "begin with a title\nlinearity is not used here\n*linearity 1 1\n" + TRIANGLE,
        TRIANGLE + "maximize\n0 1 1\nprintcobasis 3\n",
    ],
)
def test_files_as_people_save_them_read_the_same(read, content):
    body = read(content)
    assert body.A.tolist() == [[-1, 0], [0, -1], [1, 1]] and body.b.tolist() == [0, 0, 0.5]
    assert not len(body.b_eq)


@pytest.mark.parametrize("layout", ["{options}{matrix}", "{matrix}{options}"])
def test_options_work_on_either_side(read, layout):
    matrix = "begin\n2 3 integer\n5 -1 0\n1 -1 -1\nend\n"
    body = read(layout.format(options="nonnegative\nlinearity 1\n2\n", matrix=matrix))
    assert body.contains([[0.3, 0.7], [0.3, 0.6], [-0.3, 1.3]]).tolist() == [True, False, False]


@pytest.mark.parametrize("declared", [2, 4])
def test_a_wrong_row_count_gives_all_rows_and_a_warning(read, declared):
    with pytest.warns(UserWarning, match=f"line 5 declares {declared} rows"):
        assert len(read(TRIANGLE.replace("3 3", f"{declared} 3")).b) == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("begin", "", "no line says 'begin'"),
        ("end", "", "line 8: .*cut short"),
        ("0 0 1", "0 0", "line 7: .*3 numbers"),
        ("3 3", "3 2", "line 6: .*2 numbers"),
        ("3 3", "3 9", "line 6: .*9 numbers"),
        ("1/2", "0,5", "line 8: .*decimals with a point"),
        ("1/2", "1/0", "line 8: .*not a finite number"),
        ("1/2", "nan", "line 8: .*not a finite number"),
        ("3 3", "1000000000000 3", "line 5: .*limit"),
        ("3 3 rational", "3", "line 5: .*rows columns"),
        ("H-rep", "V-rep", "line 3: .*vertices"),
        ("end", "end\nlinearity 1 4", "line 10: .*row 4 of 3"),
        ("end", "end\nlinearity 2 1", "line 10: .*count"),
        ("end", "end\n" + TRIANGLE, "line 13: .*second matrix"),
    ],
)
def test_an_ambiguous_file_gives_the_line_and_the_cause(read, old, new, message):
    with pytest.raises(ValueError, match=message):
        read(TRIANGLE.replace(old, new))


@given(
    arrays(float, (5, 4), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.integers(0, 5),
)
def test_writing_then_reading_is_exact(tmp_path, rows, split):
    body = Polytope(rows[split:, 1:], rows[split:, 0], rows[:split, 1:], rows[:split, 0])
    write_ine(body, tmp_path / "out.ine")
    again = read_ine(tmp_path / "out.ine")
    assert all(
        np.array_equal(getattr(again, name), getattr(body, name))
        for name in ("A", "b", "A_eq", "b_eq")
    )


def test_a_file_over_the_size_limit_is_refused(read, monkeypatch):
    monkeypatch.setattr("cutplane._files.ine.MAX_FILE_BYTES", 50)
    with pytest.raises(ValueError, match="limit of 50 bytes"):
        read(TRIANGLE)


def test_an_infinite_bound_is_written_as_a_row_that_always_holds(tmp_path):
    write_ine(Polytope.box([0], [np.inf]), tmp_path / "ray.ine")
    assert read_ine(tmp_path / "ray.ine").contains([[1e300], [-1]]).tolist() == [True, False]


WORDS = [
    "begin",
    "end",
    "linearity",
    "nonnegative",
    "\n",
    " ",
    "*",
    "/",
    "9" * 5000,
    "1e999",
    "²",
    "-",
    "0",
    "\0",
]


@settings(max_examples=400)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 90),
            st.integers(0, 6),
            st.binary(max_size=3) | st.sampled_from(WORDS).map(str.encode),
        ),
        max_size=4,
    )
)
def test_a_damaged_file_gives_a_polytope_or_a_clear_error(read, edits):
    content = TRIANGLE.encode()
    for start, length, insertion in edits:
        content = content[:start] + insertion + content[start + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            assert np.isfinite(read(content).A).all()
        except ValueError as error:
            assert "body.ine: " in str(error) and "line" in str(error)


# By exact rational arithmetic in lrs, or in closed form. birk5 is volesti's estimate.
PUBLIC = {
    "cddlib_cube6": 64,
    "cddlib_cross6": 4 / 45,
    "cddlib_reg24-5": 1 / 2,
    "cddlib_kkd18_4": 6.56802797752e-15,
    "cddlib_samplelp": 3.48101699586e-05,
    "cddlib_dodeca": 3.416407865,
    "cddlib_rhomtria": 0.677770876881,
    "lrslib_cube": 8,
    "lrslib_diamond": 1 / 2,
    "lrslib_ep": 401888221 / 30488290624,
    "volesti_birk3": 1 / 8,
    "volesti_birk4": 11 / 11340,
    "volesti_birk5": 2.25e-7,
    "volesti_simplex10": 1 / math.factorial(10),
    "volesti_skinny_cube10": 102400,
    "volesti_prod_simplex_10_10": 1 / math.factorial(10) ** 2,
    "generated_lrs_cube3": 8,
}


@pytest.mark.filterwarnings("ignore:.*declares 21 rows")
@pytest.mark.parametrize("name", PUBLIC)
def test_public_volumes_are_within_ten_percent(public_polytopes, name):
    estimate = cutplane.volume(read_ine(public_polytopes / f"{name}.ine"), rng=0)
    assert abs(estimate.value / PUBLIC[name] - 1) < 0.1


@pytest.mark.filterwarnings("ignore:.*declares 10 rows")
@pytest.mark.parametrize(
    ("name", "dim"),
    [
        ("cddlib_origin", 0),
        ("cddlib_sampleh5", 2),
        ("lrslib_tsp5", 5),
        ("lrslib_perm4", 3),
        ("lrslib_kq20_11", 10),
        ("lrslib_cyclic17_8", 8),
        ("volesti_polytope_e_coli", 24),
    ],
)
def test_public_bodies_are_sampled_in_their_true_dimension(public_polytopes, name, dim):
    body = read_ine(public_polytopes / f"{name}.ine")
    points = cutplane.sample(body, 200, rng=0)
    assert (
        body.contains(points).all() and np.linalg.matrix_rank(points - points[0], tol=1e-11) == dim
    )


@pytest.mark.parametrize(
    ("name", "error"),
    [("infeas", EmptyError), ("nonfull", UnboundedError), ("ex1", UnboundedError)],
)
def test_public_empty_and_unbounded_bodies_raise(public_polytopes, name, error):
    with pytest.raises(error):
        cutplane.volume(read_ine(public_polytopes / f"cddlib_{name}.ine"))
