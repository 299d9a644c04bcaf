format_version: 4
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
    bounds: []
  masks: true
  masks_by_part: false
instances: 32
vector: true
code:
  fields: 22db0bdab7b3ece647894a3c069c73913b5e55b576049606939e397ea8c1a75d
  (loaded): 5cc54aa17a9760e08b8b7431065290cf3aac0bc721b7c61b4bf4c1056731aca6
digest: '4c87d9f8df1d0ef7ab9a30bed40119334700c4a16d4507cdc2b23b7dfbec0dc4'
