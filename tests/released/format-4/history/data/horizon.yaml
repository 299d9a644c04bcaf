format_version: 4
horizon: 4
stride: 4
recipe: ecbf3f875e7e8fb5bfeb660664c600a1aaf3bf055e7919edd26673377f86a0b3
environment: 4c87d9f8df1d0ef7ab9a30bed40119334700c4a16d4507cdc2b23b7dfbec0dc4
notices: []
sources:
  module:fields:LateSafe: 
    8d1c7be26c7d6ebe370976c4196cc3e671d11bfc24e2d945cb242b898e1ba1ab
repeats: true
bytes_per_observation: 8
digest: '00db47e5358c37831aebb6813d96555accb70cd16e5d21cbd629a286de0a657c'
