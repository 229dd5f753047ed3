"""The pages on files, options and the drop-in interfaces say what the code does."""

import re
from pathlib import Path

import pytest
import typer

import warmqp
import warmqp_service
from warmqp_cli._app import app

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize("page", ["files.md", "options.md", "compat.md"])
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks, names = re.findall(r"```python\n(.*?)```", (DOCS / page).read_text(), re.S), {}
    with warmqp_service.running(store="memory") as url:
        for block in blocks:
            exec(block.replace("http://127.0.0.1:8000", url), names)
    assert names["result"].success if "result" in names else names["problem"].status == "optimal"


def test_every_option_column_and_flag_is_documented():
    page = (DOCS / "options.md").read_text()
    fields = [*warmqp.Options.__dataclass_fields__, *warmqp.Iteration.__dataclass_fields__]
    assert [name for name in fields if f"`{name}`" not in page] == []
    flags = [
        flag for parameter in typer.main.get_command(app).commands["solve"].params for flag in parameter.opts
    ]
    assert [
        flag for flag in flags if flag[0] == "-" and f"`{flag}" not in (DOCS / "cli.md").read_text()
    ] == []
