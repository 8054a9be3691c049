import re
import runpy
import shutil

import pytest


@pytest.mark.parametrize("page", ["README.md", "docs/python.md", "docs/spectra.md"])
def test_the_examples_run(page, root, tmp_path, monkeypatch):
    blocks = re.findall(r"^```python\n(.*?)^```", (root / page).read_text(), re.DOTALL | re.MULTILINE)
    assert blocks
    shutil.copytree(root / "data", tmp_path / "data")
    (tmp_path / "examples.py").write_text("\n".join(blocks))
    monkeypatch.chdir(tmp_path)
    runpy.run_path("examples.py")
