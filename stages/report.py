"""DVC stage: write the run up as one page."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("report")
