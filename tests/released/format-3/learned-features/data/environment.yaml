format_version: 3
seed: 0
env:
  id: vox/Smooth-v0
  kwargs:
    horizon: 2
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
  masks: true
  masks_by_part: false
instances: 32
vector: true
code:
  vox: '1'
digest: '01c75e3d98b73a3a307c274f556f70f66c4860af08ae5bbcb77792e3d202a529'
