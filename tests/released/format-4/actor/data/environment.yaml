format_version: 4
seed: 0
env:
  id: points:Reach-v0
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
    - - -1.000001
      - 1.000001
  actions:
    sizes: []
    starts: []
    shape:
    - 2
    dtype: float32
    bins: []
    parts: []
    keys: null
    bounds:
    - - -1.0
      - 1.0
    - - -1.0
      - 1.0
  masks: true
  masks_by_part: false
instances: 32
vector: true
code:
  points: af2640882b0c1abfbc9cb9bb579bfe4bcb37ce0a0750232a3849b39d884b7e1b
  (loaded): d92db459059f565b675e0d58278571fbae3e0d3b920a461d80e551795133e27a
digest: '409dc9d5929e7b6ea3d9adafe429ce7a3f54707eae16634483a5e89380c94b87'
