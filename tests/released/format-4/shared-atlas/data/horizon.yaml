format_version: 4
horizon: 3
stride: 1
recipe: b7c3eea51ab9ba8b6751a208010a0d0f5400566a59224b39d60458e0e75bdeb1
environment: 2413bd838180edff78f5ea56520f45ba7aee02e054f0778a5c3fc5472d495bc0
notices: []
sources:
  package:gymnasium.envs.classic_control.cartpole: 
    d616fc26f9ce0594defff349ad920d73c4c303c935e492bd14cde69fe0b2a9d8
repeats: true
bytes_per_observation: 16
digest: 'bc313279005fba810590123fd932a97c339016584d5260437cb0b17446892969'
