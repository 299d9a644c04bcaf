format_version: 3
seed: 0
env:
  id: worlds:Ladder-v0
  kwargs:
    top: 3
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
  worlds: fc8e01d63f378a55d9e7fc5aeac8bacf271c9f4f57d316526f068e2330c9f978
  (loaded): 825e3327b5d78a71c8c68669be8c49a86aea54c39d2ee942befaba0e9149452c
digest: '7dd80f1f7ec691d9f5b0978dc7b495af07d98f3b6d9f6805b13e865bf04c4a6b'
