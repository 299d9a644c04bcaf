"""The docs' commands and snippets run as printed."""

import re
import shutil
import sys

import pytest
from harness import CHECKOUT, command, finished


def blocks(page):
    text = (CHECKOUT / page).read_text()
    return re.findall(r"^```(sh|python)\n(.*?)^```", text, re.M | re.S)


@pytest.mark.parametrize(
    "page", ["walkthrough", pytest.param("test-your-simulator", marks=pytest.mark.long)]
)
def test_a_guide_runs_and_prints_what_it_says(tmp_path, page):
    folder = tmp_path
    shutil.copy(CHECKOUT / "examples/lease.py", folder)
    for language, text in blocks(f"docs/{page}.md"):
        if language == "sh":
            command(folder, "bash", "-ec", text)
            folder = folder.joinpath(*re.findall(r"^cd (\S+)", text, re.M))
        else:
            output = command(folder, sys.executable, "-c", text)
            assert re.findall(r"print\(.*# (.*)", text)[0] in output


@pytest.mark.long
def test_the_readmes_three_lines_run_outside_the_checkout(tmp_path):
    [text] = [text for _, text in blocks("README.md") if "explore(" in text]
    assert "Finished: 404 states" in command(tmp_path, sys.executable, "-c", text)


def test_the_snippets_on_a_finished_run_work(tmp_path):
    root = finished(tmp_path, "FrozenLake-v1", {"horizon": 4})
    [on_the_run] = [text for _, text in blocks("README.md") if "load(" in text]
    snippets = [on_the_run, *(blocks(f"docs/{page}.md")[0][1] for page in ("planning", "cover"))]
    command(root, "python", "-c", "".join(snippets) + "assert len(points) == 2")
    assert (root / "to_nine.h5").is_file()


def test_every_link_leads_somewhere():
    pages = [CHECKOUT / "README.md", *CHECKOUT.glob("docs/*.md"), CHECKOUT / "examples/README.md"]
    for page in pages:
        for name, anchor in re.findall(r"]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), (page.name, name)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
                slugs = [re.sub(r"[^\w-]", "", t.lower().replace(" ", "-")) for t in titles]
                assert anchor in slugs, (page.name, name, anchor)
