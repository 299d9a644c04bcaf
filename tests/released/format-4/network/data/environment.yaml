format_version: 4
seed: 0
env:
  id: fields:Doors-v0
  kwargs:
    rooms: 2
  reset_options: {}
  wrappers: []
  files: []
  instances: auto
  action_bins: 5
spaces:
  observations:
    tree:
      type: number
      name: observation
      shape:
      - 4
      - 4
      dtype: uint8
    dtype: uint8
    blank: []
    rounded: []
    bounds:
    - - 0.0
      - 9.0
  actions:
    sizes:
    - 4
    starts:
    - 0
    shape: []
    dtype: int64
    bins: []
    parts: []
    keys: null
    bounds: []
  masks: true
  masks_by_part: false
instances: 32
vector: true
code:
  fields: 22db0bdab7b3ece647894a3c069c73913b5e55b576049606939e397ea8c1a75d
  (loaded): 38ae618646b884ba19ea63da03d7c9f4e2513ae304a6c45f8e58c2b7d76c1d71
digest: '7d564a84d59d024045823243d0cd11f03b35dda4677fd043e3a5d333b7755973'
