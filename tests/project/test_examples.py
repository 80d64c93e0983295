"""Every Python block in the manual, and every docstring example, runs."""

import doctest
import importlib
import inspect
import re
from pathlib import Path

import pandas as pd
import pytest

import sbsm_frame

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if BLOCK.search(page.read_text("utf-8"))
]
MODULES = [
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    for file in sorted(ROOT.glob("sbsm_frame/**/*.py"))
    if ">>> " in file.read_text("utf-8")
]
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


@pytest.fixture(autouse=True)
def scratch_root(tmp_path, monkeypatch):
    """Looks like the top of the repository, but what an example writes is thrown away."""
    for name in ("data", "pipelines"):
        (tmp_path / name).symlink_to(ROOT / name)
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_s_examples_run_in_order(page):
    text, names = page.read_text("utf-8"), {"__name__": "__main__"}
    for block in BLOCK.finditer(text):
        line = text.count("\n", 0, block.start(1))
        if block[1].startswith(">>>"):
            example = doctest.DocTestParser().get_doctest(block[1], names, page.name, str(page), line)
            assert not doctest.DocTestRunner(optionflags=FLAGS).run(example, clear_globs=False).failed
            names = example.globs
        else:
            exec(compile("\n" * line + block[1], page, "exec"), names)


@pytest.mark.slow
@pytest.mark.parametrize("module", MODULES)
def test_docstring_examples(module):
    failed, attempted = doctest.testmod(importlib.import_module(module), optionflags=FLAGS)
    assert attempted and not failed


def test_every_public_call_has_an_example():
    calls = {name: getattr(sbsm_frame, name) for name in sbsm_frame.__all__ if name != "__version__"}
    for accessor in (pd.DataFrame().sbsm, sbsm_frame.to_dask(sbsm_frame.demo_trades(1)).sbsm):
        methods = inspect.getmembers(type(accessor), inspect.isfunction)
        calls |= {method.__qualname__: method for name, method in methods if not name.startswith("_")}
    assert [name for name, call in calls.items() if ">>>" not in (call.__doc__ or "")] == []


@pytest.mark.parametrize(
    "page", sorted([*ROOT.glob("*.md"), *ROOT.glob("d*/*.md")]), ids=lambda page: page.name
)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", BLOCK.sub("", page.read_text("utf-8")))
    assert [target for target in targets if not (page.parent / target).exists()] == []
