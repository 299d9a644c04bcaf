# VoX keeps its own stages and `vars` in step with params.yaml. Stages that you add are kept.
# data/code/STAGE.txt lists the source files that STAGE runs, each with its digest, so a change
# to one of them reruns the stages that use it and no others.
stages:
  describe:
    desc: try the environment, and note the code of every stage
    cmd: python stages/describe.py ${layer_count}
    deps:
      - stages/describe.py
      - vox_lib
    params: [seed, horizon, env, explorer, collect, features.dim, features.kind, features.output, replearn.warm_start, replearn.borrow, spanner.lin_opt, spanner.lin_est, plan.method]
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
    foreach: ${layers}
    do:
      desc: roll in by the cover and try what is untried
      cmd: python stages/collect.py ${key}
      deps:
        - stages/collect.py
        - data/code/collect.txt
        - ${item.previous}
      params: [seed, collect]
      outs:
        - ${item.folder}/transitions.h5
  learn:
    foreach: ${layers}
    do:
      desc: learn the layer's features by RepLearn
      cmd: python stages/learn.py ${key}
      deps:
        - stages/learn.py
        - data/code/learn.txt
        - ${item.folder}/transitions.h5
      params: [seed, device, features, replearn]
      outs:
        - ${item.folder}/features.h5
        - ${item.folder}/features.pt
  spanner:
    foreach: ${layers}
    do:
      desc: choose the layer's policies
      cmd: python stages/spanner.py ${key}
      deps:
        - stages/spanner.py
        - data/code/spanner.txt
        - ${item.folder}/features.h5
      params: [seed, explorer, spanner]
      outs:
        - ${item.folder}/spanner.h5
  cover:
    foreach: ${layers}
    do:
      desc: emit the cover for the next layer
      cmd: python stages/cover.py ${key}
      deps:
        - stages/cover.py
        - data/code/cover.txt
        - ${item.folder}/spanner.h5
      params: [cover]
      outs:
        - ${item.folder}/cover.h5
  plan:
    desc: plan for the environment's reward
    cmd: python stages/plan.py
    deps:
      - stages/plan.py
      - data/code/plan.txt
      - ${last_cover}
    params: [seed, horizon, plan]
    outs:
      - data/policy.h5
  evaluate:
    desc: measure the return and the coverage
    cmd: python stages/evaluate.py
    deps:
      - stages/evaluate.py
      - data/code/evaluate.txt
      - data/policy.h5
    params: [seed, evaluate]
    outs:
      - data/evaluation.h5
      - data/metrics.json
      - data/coverage.csv
  report:
    desc: write the run up as one page
    cmd: python stages/report.py
    deps:
      - stages/report.py
      - data/code/report.txt
      - data/evaluation.h5
    outs:
      - data/report.html
metrics:
  - data/metrics.json
plots:
  - coverage:
      x: layer
      y: {data/coverage.csv: [alpha, alpha_uniform, alpha_theorem, information]}
vars:
  - layer_count: 8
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
