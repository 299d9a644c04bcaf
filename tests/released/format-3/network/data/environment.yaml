format_version: 3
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
  masks: true
  masks_by_part: false
instances: 32
vector: true
code:
  fields: d521de136a66e8c05d7242b59f5dbaf240fbeaed99388193dab5618cd14167e2
  (loaded): 9d6fcf672937940b637dd6c68658e7b065791599b1a11c08f52fd5cf659ba5ac
digest: '9af2a5665a4a632b9c3f991d8f6f6c5c74b21b7d0a1f8ddd987c06f6fa7008d8'
