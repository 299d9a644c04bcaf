format_version: 4
seed: 0
env:
  id: bugs:BuggySafes-v0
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
      shape:
      - 2
      dtype: int64
    dtype: int64
    blank: []
    rounded: []
    bounds:
    - - 0.0
      - - 4.0
        - 2.0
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
  bugs: ec096096408f0a458220f8ce387ce04d51613e5d2c7e82fe0f5d1119b81aabec
  (loaded): 2f09936a261ed58060a286f866a4978f70e0f7052e32a7035725d0e6e2e2657e
digest: 'dab0e70a5858e39c864d9811c2c9c1b9050d50bc9687dc50e5e449500da24619'
