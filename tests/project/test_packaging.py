import shutil
import sys
import zipfile

from harness import CHECKOUT, command

from vox_lib.project import dvc_file
from vox_lib.project.scaffold import stage_scripts
from vox_lib.settings.parsing import read_settings


def test_the_wheel_holds_the_whole_library_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        CHECKOUT, source, ignore=shutil.ignore_patterns(".*", "build", "*.egg-info", "layer_*")
    )
    command(tmp_path, sys.executable, "-m", "pip", "wheel", "--no-deps", str(source))
    names = zipfile.ZipFile(next(tmp_path.glob("*.whl"))).namelist()
    files = [path for path in (source / "vox_lib").rglob("*.*") if path.suffix != ".pyc"]
    assert {n for n in names if ".dist-info" not in n} == {
        p.relative_to(source).as_posix() for p in files
    }


def test_the_checkouts_pipeline_is_the_one_that_init_writes(tmp_path):
    assert {name: (CHECKOUT / name).read_text() for name in stage_scripts()} == stage_scripts()
    dvc_file.sync(tmp_path, read_settings(CHECKOUT))
    assert (tmp_path / "dvc.yaml").read_text() == (CHECKOUT / "dvc.yaml").read_text()
