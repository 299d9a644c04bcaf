"""DVC stage: learn the layer's features by RepLearn."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("learn")
