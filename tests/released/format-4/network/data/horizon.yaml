format_version: 4
horizon: 2
stride: 2
recipe: 78c5d58e4593e1619a2fbed6f44d20d5954cced0845eae6e5946278a0760a457
environment: 7d564a84d59d024045823243d0cd11f03b35dda4677fd043e3a5d333b7755973
notices: []
sources:
  module:fields:Doors: 
    8d1c7be26c7d6ebe370976c4196cc3e671d11bfc24e2d945cb242b898e1ba1ab
repeats: true
bytes_per_observation: 16
digest: 'e781c398254fe13505c7a12ea7b84e27317dbce5fd30f4fb76e7067146175a13'
