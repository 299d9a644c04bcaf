"""DVC stage: plan for the environment's reward."""

from vox_lib.cli.stage import main

if __name__ == "__main__":
    main("plan")
