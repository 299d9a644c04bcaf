format_version: 4
seed: 0
env:
  id: vox/Smooth-v0
  kwargs:
    horizon: 1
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
      - 6
      dtype: float32
    dtype: float32
    blank: []
    rounded: []
    bounds:
    - - -1.7976931348623157e+308
      - 1.7976931348623157e+308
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
  vox: '1'
digest: '46c1be1291dd40dfa872ccf30aa8edaa245cb0757171892507c9be8b9a2e8821'
