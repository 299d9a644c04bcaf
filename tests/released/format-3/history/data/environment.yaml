format_version: 3
seed: 0
env:
  id: fields:LateSafe-v0
  kwargs: {}
  reset_options: {}
  wrappers: []
  files: []
  instances: auto
  action_bins: 5
spaces:
  observations:
    tree:
      type: category
      name: observation
      shape: []
      dtype: int64
    dtype: int64
    blank: []
    rounded: []
    bounds:
    - - 0.0
      - 3.0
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
  (loaded): e50f158416c00d21ff456678fa9228f5852794f6f22de728420229743c19bead
digest: 'c97dd2ac172cf32c7024fa0f95b05117906695930f8970d482c33d3fc135b907'
