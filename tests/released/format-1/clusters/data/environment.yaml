format_version: 1
seed: 0
env:
  id: vox/Lock-v0
  kwargs:
    horizon: 2
    actions: 3
  wrappers: []
spaces:
  observations:
    tree:
      type: number
      name: observation
      shape:
      - 8
      dtype: float32
    dtype: float32
  actions:
    sizes:
    - 3
    starts:
    - 0
    shape: []
    dtype: int64
code:
  vox_lib/envs/builtin/__init__.py: 
    dac3d484a951571d911eee85a81982afbd1fafa2c6a779db28af2bf662e30bb2
  vox_lib/envs/builtin/image_lock.py: 
    000cf2e86463d049fca9e4f78d20e6debc1b727c57f6f51115e422d7e1f88f4d
  vox_lib/envs/builtin/latent.py: 
    8f2aa1cf14b6b35723b3017db726a47f22de146d46e0c609a07f7f131ef66f7d
  vox_lib/envs/builtin/lock.py: 
    79c32aa0ff64fc8181c3cfe77fd027feea4b31635a1d4493b4d6ba20f66a7f3d
  vox_lib/envs/builtin/signed.py: 
    302e01e3d56c79585efbf91e417061d12313e0f8c10eac8e79bd95ef1d73d85a
digest: '8d1ec81fcfeccd8903fc4a2defbabec44068a25910cea06ae4d068bd0bb35480'
