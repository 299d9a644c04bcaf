"""DVC stage: choose the layer's policies."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("spanner")
