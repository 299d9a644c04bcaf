format_version: 4
seed: 0
env:
  id: vox/Lock-v0
  kwargs:
    horizon: 2
    actions: 3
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
      - 8
      dtype: float32
    dtype: float32
    blank: []
    rounded: []
    bounds:
    - - -1.7976931348623157e+308
      - 1.7976931348623157e+308
  actions:
    sizes:
    - 3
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
digest: '618ab677590aa6254416df5bc53af42ea1259ac0c1fe6e84810bf206efa075ad'
