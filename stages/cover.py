"""DVC stage: emit the cover for the next layer."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("cover")
