format_version: 2
seed: 0
env:
  id: worlds:Slope-v0
  kwargs: {}
  wrappers: []
spaces:
  observations:
    tree:
      type: number
      name: observation
      shape:
      - 2
      dtype: float64
    dtype: float64
  actions:
    sizes:
    - 3
    starts:
    - 0
    shape: []
    dtype: int64
code:
  worlds.py: 35713553f0958ae1a4da6f67e40a001fa2da73387e7f5bbe683c67dc92b34bfd
digest: '40642f7f9caa68a10573920643ab7a526de11fe45cffa2c4d0e145ad23a49509'
