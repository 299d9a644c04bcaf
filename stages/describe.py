"""DVC stage: try the environment."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("describe")
