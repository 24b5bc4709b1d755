"""Files that a careless reader would take for another set."""

import csv

import numpy as np
import pytest

import cutplane
from cutplane._cli import main


def read(folder, name, content):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return cutplane.read(folder / name)


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16"])
def test_each_encoding_gives_the_same_names_and_refusals(encoding, tmp_path):
    text = "min\n c\u0153ur\nst\n c1: {}c\u0153ur + \u20acuro <= 1\nend\n"
    assert read(tmp_path, "a.lp", text.format("").encode(encoding)).names == (
        "c\u0153ur",
        "\u20acuro",
    )
    with pytest.raises(ValueError, match="neither a name nor a linear term"):
        read(tmp_path, "a.lp", text.format("\u2013").encode(encoding))


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_with_no_mark_is_refused(encoding, tmp_path):
    with pytest.raises(ValueError, match="byte-order mark"):
        read(tmp_path, "a.lp", "min x\nst x <= 1\nend".encode(encoding))


def test_the_int_section_of_glpk(tmp_path):
    with pytest.warns(UserWarning, match="integrality"):
        body = read(tmp_path, "a.lp", "min\n x\nst\n c: x + y <= 9\nbinary\n x\nint\n y\nend\n")
    assert body.names == ("x", "y") and body.contains([0, 5]) and body.integrality.all()


def test_objectives_with_priorities(tmp_path):
    rows = "ROWS\n N cost 1 0.5 0 0.1\n N risk 0 1 0 0\n L cap\n"
    columns = "COLUMNS\n x cost 1 cap 1\n y risk 1 cap 1\n"
    body = read(tmp_path, "a.mps", f"NAME plan\n{rows}{columns}RHS\n rhs cap 4\nENDATA\n")
    assert body.contains([[1, 3], [2, 3]]).tolist() == [True, False]


@pytest.mark.parametrize("n", [10**18, 2**60, 10**30 + 1])
def test_long_integers_give_the_right_dimension_or_a_refusal(n, tmp_path):
    def strip(width):
        """Of the unit square, where n - width <= n (x + y) <= n."""
        square = "0 1 0\n0 0 1\n1 -1 0\n1 0 -1\n"
        text = f"begin\n6 3 integer\n{square}{n} {-n} {-n}\n{width - n} {n} {n}\nend\n"
        return read(tmp_path, "a.ine", text)

    assert strip(n // 3).affine_dim == 2
    for width in (1, 1024):
        with pytest.raises(ValueError, match=r"beyond 2\^53"):
            strip(width)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("name", ["x;=1+1", 'x;"=1', "=1;@a", "x,=1"])
def test_a_header_stays_text_whatever_the_separator(name, separator, tmp_path, capsys):
    text = f"NAME N\nROWS\n N o\n L r\nCOLUMNS\n y r 1\n {name} r 1\nRHS\n rhs r 1\nENDATA\n"
    (path := tmp_path / "m.mps").write_text(text)
    assert main(["sample", str(path), "-n", "1", "--seed", "0"]) == 0
    cells = next(csv.reader(capsys.readouterr().out.splitlines(), delimiter=separator))
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_the_labels_of_a_table_match_in_another_letter_case(tmp_path):
    (model := tmp_path / "m.lp").write_text("min oil\nst oil + gas <= 9\nend")
    (mean := tmp_path / "mean.csv").write_text("Gas,OIL\n5,1\n")
    options = ["--mean", str(mean), "--covariance", "1e-6", "-o", str(tmp_path / "x.npy")]
    assert main(["sample", str(model), "-n", "2", *options]) == 0
    assert np.load(tmp_path / "x.npy")[0] == pytest.approx([1, 5], abs=0.01)


def test_scalar_bounds_take_their_length_from_the_names():
    assert cutplane.Polytope.from_bounds(0, 10, names=["wind", "gas", "solar"]).dim == 3
