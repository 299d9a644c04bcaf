"""The report in a real browser."""

import base64
import io
import os
import re
import shutil
import subprocess

import h5py
import pytest
import quirks
from harness import finished
from PIL import Image, ImageSequence

BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
OFFLINE = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
# The report allows no script, so a second page frames it and writes down what was laid out.
FRAME = """<iframe src="data/report.html" width="WIDTH" onload="
const page = this.contentDocument, all = page.documentElement;
const shown = [...page.images].filter(i => !i.closest('details'));
document.body.textContent = shown.map(i => `[${i.alt}: ${i.naturalWidth > 0}]`).join('')
    + `[fits: ${all.scrollWidth <= all.clientWidth}]`"></iframe>"""


def seen(root, width):
    (root / "frame.html").write_text(FRAME.replace("WIDTH", str(width)))
    as_root = ["--no-sandbox"] * (os.geteuid() == 0)
    flags = [f"--user-data-dir={root / 'profile'}", "--allow-file-access-from-files", "--dump-dom"]
    words = [BROWSER, *OFFLINE, *as_root, *flags, (root / "frame.html").as_uri()]
    shown = subprocess.run(words, capture_output=True, text=True, timeout=120, check=True).stdout
    return dict(re.findall(r"\[([^]]+): (true|false)]", shown))


@pytest.mark.skipif(not BROWSER, reason="it needs Chromium on the PATH")
def test_a_browser_draws_the_main_figures_in_order_wide_and_narrow(tmp_path):
    finished(tmp_path, "FrozenLake-v1", {"horizon": 6}, is_slippery=False)
    order = [
        "The planned policy",
        "Its return",
        "Coverage against random play",
        "How coverage grew",
    ]
    for width in (1050, 360):
        assert [*seen(tmp_path, width).items()] == [(name, "true") for name in (*order, "fits")]
    page = tmp_path / "data/report.html"
    page.write_text(page.read_text().replace("base64,iVBOR", "base64,AAAAA", 1))
    assert seen(tmp_path, 1050)["Its return"] == "false"


@pytest.mark.parametrize("env", ["Painted", "OddlyPainted", "Safe"])
def test_the_animation_follows_the_policy_to_its_reward(tmp_path, env):
    finished(tmp_path, changes={"env.id": f"quirks:{env}", "collect.episodes": "auto"})
    [raw] = re.findall('image/gif;base64,([^"]+)', (tmp_path / "data/report.html").read_text())
    frames = ImageSequence.all_frames(Image.open(io.BytesIO(base64.b64decode(raw))))
    reds = [frame.convert("RGB").getpixel((200, 100))[0] for frame in frames]
    assert len(frames) == 4
    assert (reds == pytest.approx([0, 80, 160, 240], abs=8)) == (env != "Safe")
    with h5py.File(tmp_path / "data/evaluation.h5") as file:
        assert file["film/earned"][...].tolist() == [0, 0, 0, 1]
        assert file["spread/cover"][-1] == 4 >= file["spread/random"][-1]


def test_a_renderer_that_has_failed_gets_no_second_try(tmp_path):
    finished(tmp_path, changes={"env.id": "quirks:Screenless", "collect.episodes": "auto"})
    assert quirks.Screenless.tries == 1
    assert "image/gif" in (tmp_path / "data/report.html").read_text()
