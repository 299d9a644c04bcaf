# VoX keeps its own stages and `vars` in step with params.yaml. Stages that you add are kept, and
# so are `deps` and `params` that you add to VoX's.
# `describe` always runs, to note each stage's code in data/code/STAGE.txt. A stage whose result
# would be the same takes it from DVC's cache.
stages:
  describe:
    desc: try the environment, and note the code of every stage
    cmd: python stages/describe.py ${vox.layer_count}
    always_changed: true
    params: [seed, horizon, env]
    outs:
      - data/environment.yaml: {persist: true}
      - data/horizon.yaml: {persist: true}
      - data/code/collect.txt: {persist: true}
      - data/code/learn.txt: {persist: true}
      - data/code/spanner.txt: {persist: true}
      - data/code/cover.txt: {persist: true}
      - data/code/plan.txt: {persist: true}
      - data/code/evaluate.txt: {persist: true}
      - data/code/report.txt: {persist: true}
  collect:
    foreach: ${vox.layers}
    do:
      desc: roll in by the cover and try what is untried
      cmd: python stages/collect.py ${key}
      deps:
        - data/code/collect.txt
        - ${item.previous}
      params: [seed, collect]
      outs:
        - ${item.folder}/transitions.h5
  learn:
    foreach: ${vox.layers}
    do:
      desc: learn the layer's features by RepLearn
      cmd: python stages/learn.py ${key}
      deps:
        - data/code/learn.txt
        - ${item.previous}
        - ${item.folder}/transitions.h5
      params: [seed, device, features, replearn]
      outs:
        - ${item.folder}/features.h5
        - ${item.folder}/features.pt
  spanner:
    foreach: ${vox.layers}
    do:
      desc: choose the layer's policies
      cmd: python stages/spanner.py ${key}
      deps:
        - data/code/spanner.txt
        - ${item.folder}/features.h5
      params: [seed, explorer, spanner]
      outs:
        - ${item.folder}/spanner.h5
  cover:
    foreach: ${vox.layers}
    do:
      desc: emit the cover for the next layer
      cmd: python stages/cover.py ${key}
      deps:
        - data/code/cover.txt
        - ${item.folder}/spanner.h5
      params: [cover]
      outs:
        - ${item.folder}/cover.h5
  plan:
    desc: plan for the environment's reward
    cmd: python stages/plan.py
    deps:
      - data/code/plan.txt
      - ${vox.last_cover}
    params: [seed, horizon, plan]
    outs:
      - data/policy.h5
  evaluate:
    desc: measure the return and the coverage
    cmd: python stages/evaluate.py
    deps:
      - data/code/evaluate.txt
      - data/policy.h5
    params: [seed, evaluate]
    outs:
      - data/evaluation.h5
      - data/metrics.json
      - data/coverage.csv
      - data/progress.csv
      - data/findings.json
  report:
    desc: write the run up as one page
    cmd: python stages/report.py
    deps:
      - data/code/report.txt
      - data/evaluation.h5
    params: [explorer, device, collect, features, replearn, spanner, cover, plan]
    outs:
      - data/report.html
metrics:
  - data/metrics.json
plots:
  - coverage:
      x: layer
      y: {data/coverage.csv: [alpha, alpha_uniform, alpha_theorem, information]}
  - states found:
      x: steps
      y: {data/progress.csv: [states_found]}
  - losses:
      x: steps
      y: {data/progress.csv: [gap]}
  - returns:
      x: steps
      y: {data/progress.csv: [best_return, mean_return]}
vars:
  - vox:
      layer_count: 8
      files: []
      last_cover: data/layer_008/cover.h5
      layers:
        '1': {folder: data/layer_001, previous: data/environment.yaml}
        '2': {folder: data/layer_002, previous: data/layer_001/cover.h5}
        '3': {folder: data/layer_003, previous: data/layer_002/cover.h5}
        '4': {folder: data/layer_004, previous: data/layer_003/cover.h5}
        '5': {folder: data/layer_005, previous: data/layer_004/cover.h5}
        '6': {folder: data/layer_006, previous: data/layer_005/cover.h5}
        '7': {folder: data/layer_007, previous: data/layer_006/cover.h5}
        '8': {folder: data/layer_008, previous: data/layer_007/cover.h5}
