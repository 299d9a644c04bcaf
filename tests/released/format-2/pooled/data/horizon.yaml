format_version: 2
horizon: 3
stride: 2
digest: '5e5a02933b2cd3d7b44b0305dc074380a3c4ff49702792c0bfb1ad9d4172e597'
