"""Runs the code in the README and the docs, page by page and in order."""

import re
import shlex

import pytest

from tests.helpers import ROOT

PAGES = [ROOT / "README.md", ROOT / "agents/README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]*-->\n)?```(\w+)\n(.*?)```", re.DOTALL)
# Added to each command. Of an option given twice, the last counts.
SMALLER = {
    "train": "--steps 200",
    "evaluate": "--episodes 2",
    "compare": "--episodes 2 --workers 1",
    "benchmark": "--thetas 0.5 --workers 1",
    "audit": "--episodes 20 --generations 0 --recheck 0 --workers 1",
    "record": "--speed 1000",
}


def blocks(page):
    found = BLOCK.findall(page.read_text("utf-8"))
    return [(language, code) for skipped, language, code in found if not skipped]


@pytest.mark.parametrize(
    "page", list(filter(blocks, PAGES)), ids=lambda p: str(p.relative_to(ROOT))
)
def test_the_pages_code_runs(page, cli, tmp_path):
    namespace = {}
    for language, code in blocks(page):
        if name := re.match(r"# (\w+\.\w+)\n", code):
            (tmp_path / name[1]).write_text(code, "utf-8")
        elif language == "python":
            exec(compile(code.replace("300_000", "1"), str(page), "exec"), namespace)
        for line in code.splitlines() if language == "sh" else []:
            line = line.rpartition(" && .venv/bin/")[2]
            if line.startswith("rtvcbf "):
                words = shlex.split(line, comments=True)[1:]
                flies = words[0] == "benchmark" and not words[1].startswith("--")
                smaller = SMALLER.get(words[0], "") + " --episodes 1" * flies
                status, _, errors = cli("", *words, *smaller.split())
                assert status == int(line.endswith("# exits with 1")), (line, errors)


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 .*pytest.*$", PAGES[0].read_text("utf-8"), re.MULTILINE)
    assert command in (ROOT / ".ci/run").read_text()


def test_every_link_leads_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)]+)\)", page.read_text("utf-8")):
            path, _, anchor = target.partition("#")
            file = page.parent / path if path else page
            assert file.exists(), (page, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)$", file.read_text("utf-8"), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings
                ]
