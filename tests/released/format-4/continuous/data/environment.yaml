format_version: 4
seed: 0
env:
  id: worlds:Slope-v0
  kwargs: {}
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
      - 2
      dtype: float64
    dtype: float64
    blank: []
    rounded: []
    bounds:
    - - -9.000009
      - 9.000009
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
  worlds: fc8e01d63f378a55d9e7fc5aeac8bacf271c9f4f57d316526f068e2330c9f978
  (loaded): 0abfb551ec79d587645f0d152acdef175cc5f585995c192a4325678bb2cbd635
digest: 'fcafcc511778d2ab4335ed75fe6579280937d3d0b7fadcf39141a286ae226229'
