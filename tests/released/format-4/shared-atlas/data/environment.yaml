format_version: 4
seed: 0
env:
  id: CartPole-v1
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
      - 4
      dtype: float32
    dtype: float32
    blank: []
    rounded: []
    bounds:
    - - - -4.800004990735054
        - -1.7976931348623157e+308
        - -0.4188794510140419
        - -1.7976931348623157e+308
      - - 4.800004990735054
        - 1.7976931348623157e+308
        - 0.4188794510140419
        - 1.7976931348623157e+308
  actions:
    sizes:
    - 2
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
  (loaded): 509202e939942a638fc2d23247e7e4b20a463f71e0ed2e0fa7096a3754039c06
digest: '2413bd838180edff78f5ea56520f45ba7aee02e054f0778a5c3fc5472d495bc0'
