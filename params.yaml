# Edit here or with `vox set KEY=VALUE`, then run `dvc repro`.
seed: 0                     # the only source of randomness
horizon: 8                  # H: actions in an episode
explorer: vox               # vox, spanrl, design, elliptic, uniform, or module:name
device: auto                # where networks train: auto, cpu or cuda

env:
  id: vox/Lock-v0           # a Gymnasium id, module:Id or module:Class
  kwargs: {}                # passed to the environment as they are
  reset_options: {}         # passed to every reset, unless empty
  wrappers: []              # import paths, or {id: path, kwargs: {...}}; innermost first
  files: []                 # files or folders that the environment reads
  instances: auto           # the most instances alive in one process
  action_bins: auto         # values per number of a Box action; auto plays it as it is

collect:
  episodes: auto            # episodes per layer; auto plays until little is left to learn
  max_steps: auto           # the most steps that the whole run plays for learning
  extend_to: []             # rising totals of steps that the run goes on to; `vox extend` adds one
  lookahead: auto           # steps that an episode may go on after its layer's own
  stride: auto              # steps per group of four stages; auto makes about 25 past H=100
  balance: true             # try each action equally often in like observations
  datasets: []              # earlier runs' folders, or Minari datasets by folder or id

features:
  model: auto               # layerwise, tabular, network, or auto to pick from the data
  history: auto             # earlier steps that a policy may see; auto is 0 unless more helps
  dim: auto                 # d: an integer, or auto to choose it per layer
  kind: auto                # the feature class: auto, tabular, mlp, conv, or module:name
  output: auto              # the features' range: auto, simplex or signed
  steps: 1200               # most gradient steps per fit
  width: auto               # units in each of the network's hidden layers
  learning_rate: auto       # the network's learning rate
  batch: auto               # steps in each of the network's gradient steps
  updates: auto             # the network's gradient steps for each step played

replearn:
  warm_start: true          # start from a spectral map, not an arbitrary one
  borrow: true              # pool the layers' rows where dynamics repeat
  iterations: 3             # most searches per layer; at 1, RepLearn trains nothing
  search_steps: 30          # tens of gradient steps to find each discriminator
  tolerance: 0.05           # stop at a gap of 16 d t tolerance / episodes

spanner:
  lin_opt: fqi              # LinOpt: fqi (stored data) or psdp (new episodes)
  lin_est: offline          # LinEst: offline (stored data) or estvec (new episodes)
  regression: linear        # PSDP fits: linear in the learned features, or the whole class
  psdp_episodes: 500        # episodes per PSDP regression
  estvec_episodes: 500      # episodes per EstVec call
  c: 2.0                    # C: the spanner's coefficient bound; the design's slack
  epsilon: 0.001            # RobustSpanner's tolerance
  restart: false            # after a swap, go back to the first column
  top_up: true              # add policies for states that the spanner reaches badly
  ridge: 0.001              # gamma, for the design and elliptic explorers
  bonus: 0.5                # the elliptic explorer stops at this bonus

cover:
  latest: 0.9               # share of the layer's own spanner; 0 is the paper's cover
  weights: design           # policy weights: design (spread over next states) or uniform
  idle: 0.25                # design weight of states where no action seems to matter

plan:
  method: fqi               # fqi (stored data) or psdp (new episodes)
  regression: linear        # PSDP fits: linear or class
  episodes: 1000            # episodes per PSDP regression
  steps: 0                  # extra steps that fqi may play for its reward
  discount: auto            # the network planner's discount
  updates: auto             # the network planner's gradient steps

evaluate:
  floor: 0.05               # alpha counts states that some policy reaches this often
  episodes: 1000            # episodes per policy; 0 plays none

rollouts:
  backend: inline           # where episodes play: inline, processes or ray
  workers: 0                # local workers; 0 is one per core
  address: local            # a Ray cluster's address, or local
  on_error: stop            # when the environment raises: stop, or drop and count the episode
