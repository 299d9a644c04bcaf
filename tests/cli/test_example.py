import re
import shlex
import shutil

from harness import CHECKOUT, command


def test_the_example_runs_as_its_readme_says(tmp_path):
    shutil.copy(CHECKOUT / "examples/warehouse.py", tmp_path)
    script = (CHECKOUT / "examples/README.md").read_text().split("```")[1].splitlines()[1:]
    output = "".join(command(tmp_path, *shlex.split(line)) for line in script)
    assert re.findall(r"^return +(\S+)", output, re.MULTILINE) == ["3.000", "9.000"]
    assert re.findall(r"^new_episodes +(\S+)", output, re.MULTILINE) == ["0", "0"]
    assert "first field of two numbers" in (tmp_path / "demo/data/report.html").read_text()
