"""The manual's examples that need an extra."""

import re

import pytest


@pytest.mark.filterwarnings("ignore::FutureWarning")  # from ArviZ, and python-control's augw
@pytest.mark.parametrize("page", ["bodies.md", "control.md", "long_runs.md"])
def test_the_page_runs_with_its_extras(root, page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, namespace = (root / "docs" / page).read_text(encoding="utf-8"), {}
    blocks = re.findall(r"^```(py|python)\n(.*?)^```$", text, re.MULTILINE | re.DOTALL)
    assert "py" in dict(blocks)
    for _, code in blocks:
        exec(compile(code, page, "exec"), namespace)
