format_version: 2
seed: 0
env:
  id: worlds:Ladder-v0
  kwargs:
    top: 3
  wrappers: []
spaces:
  observations:
    tree:
      type: category
      name: observation
      shape: []
      dtype: int64
    dtype: int64
  actions:
    sizes:
    - 4
    starts:
    - 0
    shape: []
    dtype: int64
code:
  worlds.py: 35713553f0958ae1a4da6f67e40a001fa2da73387e7f5bbe683c67dc92b34bfd
digest: 'c13787d82d9994e5aa6735c5756f92c5dc82b3ec536322d896767579d5bcbb25'
