"""The built-in environments. Their latent states and tables are for evaluation alone."""

import gymnasium as gym


def register() -> None:
    modules = {"Lock": "lock", "ImageLock": "image_lock", "Signed": "signed", "Smooth": "smooth"}
    for name, module in modules.items():
        if f"vox/{name}-v0" not in gym.registry:
            gym.register(
                f"vox/{name}-v0",
                entry_point=f"{__name__}.{module}:{name}Env",
                vector_entry_point=f"{__name__}.{module}:{name}VectorEnv",
            )
