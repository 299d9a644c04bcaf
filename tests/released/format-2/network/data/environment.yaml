format_version: 2
seed: 0
env:
  id: vox/Smooth-v0
  kwargs:
    horizon: 2
  wrappers: []
spaces:
  observations:
    tree:
      type: number
      name: observation
      shape:
      - 6
      dtype: float32
    dtype: float32
  actions:
    sizes:
    - 4
    starts:
    - 0
    shape: []
    dtype: int64
code:
  vox_lib/envs/builtin/__init__.py: 
    4e91f59b9b46f5e4b5ae4cb7921658cf509e44b0bc1f6f544c316b408a62325b
  vox_lib/envs/builtin/image_lock.py: 
    000cf2e86463d049fca9e4f78d20e6debc1b727c57f6f51115e422d7e1f88f4d
  vox_lib/envs/builtin/latent.py: 
    90270e962cf38a172e0be2f667940001e85008c7280000305b3c41dcdbce3e0b
  vox_lib/envs/builtin/lock.py: 
    3dbc0f9e7fe44dedfe9499eab2678f1f45b32953f4d6c5868781a4c505d33b8e
  vox_lib/envs/builtin/signed.py: 
    0e5e7ba91981a7328012b14836f7b4f97141b67ac586e23fb9228677a2a794ac
  vox_lib/envs/builtin/smooth.py: 
    ded52ceaa3bdc50fdb275adbe3c868da2af38fe7739fa566997779639fc783b2
digest: 'f71b182d21b43aba88bcd5c7ffbfc6acf7e244c5149a60295c84bd6b0a3e8472'
