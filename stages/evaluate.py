"""DVC stage: measure the return and the coverage."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("evaluate")
