"""The Python code of the manual runs, and so do the commands of its tutorials."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[3]
PAGES = [
    ROOT / "README.md",
    ROOT / "crates/invero-python/README.md",
    *sorted(ROOT.glob("docs/**/*.md")),
]


def steps(page):
    """Each block of Python, and each command that has no placeholder such as DIR."""
    found = []
    for language, block in re.findall(
        r"^```(\w*)\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL
    ):
        if language == "python":
            found.append(block)
        elif not language:
            commands = [line for line in block.splitlines() if line.startswith("invero ")]
            found += [shlex.split(line) for line in commands if not re.search("[A-Z]{3}", line)]
    return found


@pytest.mark.parametrize(
    "page", [page for page in PAGES if steps(page)], ids=lambda page: str(page.relative_to(ROOT))
)
def test_the_code_of_a_page_runs(page):
    names = {}
    for step in steps(page):
        if isinstance(step, str):
            exec(compile(step, str(page), "exec"), names)  # noqa: S102
            continue
        # Chains would take minutes to mix. These few steps say that they have not.
        is_cut_short = "mcmc={}" in step
        shorter = (
            ["--set", "mcmc={steps=6, warm_up=2, sampler='laplace-pcn'}"] if is_cut_short else []
        )
        done = subprocess.run(
            [sys.executable, "-m", *step, *shorter], capture_output=True, text=True, check=False
        )
        assert done.returncode == (3 if is_cut_short else 0), done.stderr
