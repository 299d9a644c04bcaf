format_version: 4
horizon: 2
stride: 2
recipe: f700bb954520b4ab3fd81096f58532b3736c48b1a53ba94453261304c9ca19b7
environment: 409dc9d5929e7b6ea3d9adafe429ce7a3f54707eae16634483a5e89380c94b87
notices: []
sources:
  module:points:Reach: 
    64233ba913ceba85f36e60550bb33588a3da020384e2156f964e62951b942a93
repeats: true
bytes_per_observation: 16
digest: '6f10e21a22cc1fdfe65437ebc60f42408195085fb107cde3298b5d1e2b590558'
