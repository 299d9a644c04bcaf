"""DVC stage: roll in by the cover and try what is untried."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("collect")
