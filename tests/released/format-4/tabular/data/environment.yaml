format_version: 4
seed: 0
env:
  id: sample_envs:Corridor-v0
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
      - 8.0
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
  sample_envs: 5a19536183e85819d9bc9448dbf510f5262ddedc525116291f6765faf6447161
  (loaded): 57527fa3e2d1f5fd74121461b8f9d773f858c6819a2892872f39a8601a4d43cc
digest: '4e78614c013bdcefb32d2c9e94aeaafd45ed1202e03fc7eedaffd1a52f2dd389'
