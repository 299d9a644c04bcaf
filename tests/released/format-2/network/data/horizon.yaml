format_version: 2
horizon: 2
stride: 1
digest: 'bd433b391b89ff57cd2e4ac32c0900f97d2453dc15cb726b5a35ec96e045de9a'
