# VoX keeps its own stages and `vars` in step with params.yaml. Stages that you add are kept.
# data/code/STAGE.txt lists the source files that STAGE runs, each with its digest, so a change
# to one of them reruns the stages that use it and no others.
stages:
  describe:
    desc: try the environment, and note the code of every stage
    cmd: python stages/describe.py ${layer_count}
    deps:
      - stages/describe.py
      - /opt/venv/site-packages/vox_lib/__init__.py
      - /opt/venv/site-packages/vox_lib/algorithms/__init__.py
      - /opt/venv/site-packages/vox_lib/algorithms/borrowed_rewards.py
      - /opt/venv/site-packages/vox_lib/algorithms/budget.py
      - /opt/venv/site-packages/vox_lib/algorithms/cover.py
      - /opt/venv/site-packages/vox_lib/algorithms/estimates.py
      - /opt/venv/site-packages/vox_lib/algorithms/fqi.py
      - /opt/venv/site-packages/vox_lib/algorithms/oracles.py
      - /opt/venv/site-packages/vox_lib/algorithms/psdp.py
      - /opt/venv/site-packages/vox_lib/algorithms/regression.py
      - /opt/venv/site-packages/vox_lib/algorithms/replearn.py
      - /opt/venv/site-packages/vox_lib/algorithms/rewards.py
      - /opt/venv/site-packages/vox_lib/algorithms/spanner.py
      - /opt/venv/site-packages/vox_lib/algorithms/stored_layer.py
      - /opt/venv/site-packages/vox_lib/api.py
      - /opt/venv/site-packages/vox_lib/arrays.py
      - /opt/venv/site-packages/vox_lib/artifacts/__init__.py
      - /opt/venv/site-packages/vox_lib/artifacts/checkpoint.py
      - /opt/venv/site-packages/vox_lib/artifacts/description_format.py
      - /opt/venv/site-packages/vox_lib/artifacts/descriptions.py
      - /opt/venv/site-packages/vox_lib/artifacts/files.py
      - /opt/venv/site-packages/vox_lib/artifacts/hdf5.py
      - /opt/venv/site-packages/vox_lib/artifacts/layer_formats.py
      - /opt/venv/site-packages/vox_lib/artifacts/minari_format.py
      - /opt/venv/site-packages/vox_lib/artifacts/names.py
      - /opt/venv/site-packages/vox_lib/artifacts/policy_format.py
      - /opt/venv/site-packages/vox_lib/artifacts/store.py
      - /opt/venv/site-packages/vox_lib/cli/__init__.py
      - /opt/venv/site-packages/vox_lib/cli/main.py
      - /opt/venv/site-packages/vox_lib/cli/stage.py
      - /opt/venv/site-packages/vox_lib/cli/tables.py
      - /opt/venv/site-packages/vox_lib/cli/terminal.py
      - /opt/venv/site-packages/vox_lib/envs/__init__.py
      - /opt/venv/site-packages/vox_lib/envs/actions.py
      - /opt/venv/site-packages/vox_lib/envs/builtin/__init__.py
      - /opt/venv/site-packages/vox_lib/envs/builtin/image_lock.py
      - /opt/venv/site-packages/vox_lib/envs/builtin/latent.py
      - /opt/venv/site-packages/vox_lib/envs/builtin/lock.py
      - /opt/venv/site-packages/vox_lib/envs/builtin/signed.py
      - /opt/venv/site-packages/vox_lib/envs/description.py
      - /opt/venv/site-packages/vox_lib/envs/observations.py
      - /opt/venv/site-packages/vox_lib/envs/simulator.py
      - /opt/venv/site-packages/vox_lib/errors.py
      - /opt/venv/site-packages/vox_lib/evaluation/__init__.py
      - /opt/venv/site-packages/vox_lib/evaluation/coverage.py
      - /opt/venv/site-packages/vox_lib/evaluation/figures.py
      - /opt/venv/site-packages/vox_lib/evaluation/forecast.py
      - /opt/venv/site-packages/vox_lib/evaluation/page.py
      - /opt/venv/site-packages/vox_lib/evaluation/report.html.j2
      - /opt/venv/site-packages/vox_lib/evaluation/signs.py
      - /opt/venv/site-packages/vox_lib/evaluation/truth.py
      - /opt/venv/site-packages/vox_lib/explorers/__init__.py
      - /opt/venv/site-packages/vox_lib/explorers/design.py
      - /opt/venv/site-packages/vox_lib/explorers/elliptic.py
      - /opt/venv/site-packages/vox_lib/explorers/selection.py
      - /opt/venv/site-packages/vox_lib/explorers/spanrl.py
      - /opt/venv/site-packages/vox_lib/explorers/top_up.py
      - /opt/venv/site-packages/vox_lib/explorers/uniform.py
      - /opt/venv/site-packages/vox_lib/explorers/vox.py
      - /opt/venv/site-packages/vox_lib/features/__init__.py
      - /opt/venv/site-packages/vox_lib/features/borrowing.py
      - /opt/venv/site-packages/vox_lib/features/cells.py
      - /opt/venv/site-packages/vox_lib/features/choice.py
      - /opt/venv/site-packages/vox_lib/features/classes.py
      - /opt/venv/site-packages/vox_lib/features/clusters.py
      - /opt/venv/site-packages/vox_lib/features/contrastive.py
      - /opt/venv/site-packages/vox_lib/features/evidence.py
      - /opt/venv/site-packages/vox_lib/features/factorise.py
      - /opt/venv/site-packages/vox_lib/features/maps.py
      - /opt/venv/site-packages/vox_lib/features/networks.py
      - /opt/venv/site-packages/vox_lib/features/neural.py
      - /opt/venv/site-packages/vox_lib/features/ridge.py
      - /opt/venv/site-packages/vox_lib/features/scaling.py
      - /opt/venv/site-packages/vox_lib/features/view_search.py
      - /opt/venv/site-packages/vox_lib/features/views.py
      - /opt/venv/site-packages/vox_lib/features/warm_start.py
      - /opt/venv/site-packages/vox_lib/pipeline/__init__.py
      - /opt/venv/site-packages/vox_lib/pipeline/check.py
      - /opt/venv/site-packages/vox_lib/pipeline/collect.py
      - /opt/venv/site-packages/vox_lib/pipeline/cover.py
      - /opt/venv/site-packages/vox_lib/pipeline/describe.py
      - /opt/venv/site-packages/vox_lib/pipeline/evaluate.py
      - /opt/venv/site-packages/vox_lib/pipeline/export.py
      - /opt/venv/site-packages/vox_lib/pipeline/inspection.py
      - /opt/venv/site-packages/vox_lib/pipeline/learn.py
      - /opt/venv/site-packages/vox_lib/pipeline/overview.py
      - /opt/venv/site-packages/vox_lib/pipeline/plan.py
      - /opt/venv/site-packages/vox_lib/pipeline/regressors.py
      - /opt/venv/site-packages/vox_lib/pipeline/replan.py
      - /opt/venv/site-packages/vox_lib/pipeline/report.py
      - /opt/venv/site-packages/vox_lib/pipeline/runner.py
      - /opt/venv/site-packages/vox_lib/pipeline/spanner.py
      - /opt/venv/site-packages/vox_lib/pipeline/workspace.py
      - /opt/venv/site-packages/vox_lib/policies.py
      - /opt/venv/site-packages/vox_lib/project/__init__.py
      - /opt/venv/site-packages/vox_lib/project/code.py
      - /opt/venv/site-packages/vox_lib/project/dvc_file.py
      - /opt/venv/site-packages/vox_lib/project/lock.py
      - /opt/venv/site-packages/vox_lib/project/memory.py
      - /opt/venv/site-packages/vox_lib/project/scaffold.py
      - /opt/venv/site-packages/vox_lib/project/stages.py
      - /opt/venv/site-packages/vox_lib/rollouts/__init__.py
      - /opt/venv/site-packages/vox_lib/rollouts/balance.py
      - /opt/venv/site-packages/vox_lib/rollouts/chunks.py
      - /opt/venv/site-packages/vox_lib/rollouts/cluster.py
      - /opt/venv/site-packages/vox_lib/rollouts/player.py
      - /opt/venv/site-packages/vox_lib/rollouts/workers.py
      - /opt/venv/site-packages/vox_lib/settings/__init__.py
      - /opt/venv/site-packages/vox_lib/settings/editing.py
      - /opt/venv/site-packages/vox_lib/settings/parsing.py
      - /opt/venv/site-packages/vox_lib/settings/presets.py
      - /opt/venv/site-packages/vox_lib/settings/schema.py
      - /opt/venv/site-packages/vox_lib/user_code.py
    params: [seed, horizon, env, explorer, features.kind]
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
      desc: roll in by the cover and record one uniform action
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
  - layer_count: 3
    last_cover: data/layer_003/cover.h5
    layers:
      '1': {folder: data/layer_001, previous: data/environment.yaml}
      '2': {folder: data/layer_002, previous: data/layer_001/cover.h5}
      '3': {folder: data/layer_003, previous: data/layer_002/cover.h5}
