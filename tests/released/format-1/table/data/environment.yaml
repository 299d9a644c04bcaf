format_version: 1
seed: 0
env:
  id: FrozenLake-v1
  kwargs:
    desc:
    - SF
    - HG
  wrappers: []
spaces:
  observations:
    tree:
      type: category
      name: observation
      shape: []
      dtype: int64
    dtype: int64
  actions:
    sizes:
    - 4
    starts:
    - 0
    shape: []
    dtype: int64
code: {}
digest: '98c3f91a896871aff49490d44f8eb3ac441f53da9213328e3c24b1233c3c7845'
