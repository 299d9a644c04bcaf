"""The report in a real browser."""

import os
import re
import shutil
import subprocess

import pytest
from harness import finished

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
# The report allows no script, so a second page frames it and writes down what was laid out.
FRAME = """<iframe src="data/report.html" width="1050" onload="
const page = this.contentDocument, table = page.querySelector('.wide');
document.body.textContent = [...page.images].map(i => `[${i.alt}: ${i.naturalWidth > 0}]`).join('')
    + `[fits: ${table.scrollWidth <= table.clientWidth}]`"></iframe>"""


def seen(root):
    (root / "frame.html").write_text(FRAME)
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)
    flags = [f"--user-data-dir={root / 'profile'}", "--allow-file-access-from-files", "--dump-dom"]
    words = [BROWSER, *OFFLINE, *as_root, *flags, (root / "frame.html").as_uri()]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True).stdout
    return dict(re.findall(r"\[([^]]+): (true|false)]", shown))


@pytest.mark.skipif(not BROWSER, reason="it needs Chromium on the PATH")
def test_a_browser_draws_every_figure_and_the_table_fits(tmp_path):
    found = seen(finished(tmp_path, "FrozenLake-v1"))
    assert {"What was found", "Coverage by layer", "Where the cover goes", "fits"} <= set(found)
    assert set(found.values()) == {"true"}
    page = tmp_path / "data/report.html"
    page.write_text(page.read_text().replace("base64,iVBOR", "base64,AAAAA", 1))
    assert seen(tmp_path)["What was found"] == "false"
