format_version: 4
horizon: 3
stride: 3
recipe: 165994c0b29897828c6eb8503e2ebdd9685bb1e1533dfa217dedb88b7ba5e045
environment: dab0e70a5858e39c864d9811c2c9c1b9050d50bc9687dc50e5e449500da24619
notices: []
sources:
  module:bugs:Safe: 
    31ddbb1834358d2d8f7bb5203279724c416df2f26e18e9fd458d7fe12cc8e8ce
repeats: true
bytes_per_observation: 16
digest: 'ec58e69a5eec48fc26fd995b1aa38dff32ab1e5730edeb553bb92f6c7f0cb6f5'
