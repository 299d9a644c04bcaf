format_version: 4
horizon: 3
stride: 3
recipe: a02589bfd45b7b85449204b3328c3849a01d236c7c8ce29403e8a81865e3a6cd
environment: fcafcc511778d2ab4335ed75fe6579280937d3d0b7fadcf39141a286ae226229
notices: []
sources:
  module:worlds:Slope: 
    b9fcfa5bf3fae57f3dde454ba906d0fac5febdea03002866ef44de7a1a0c03ab
repeats: true
bytes_per_observation: 16
digest: 'd3841ffae01cff9e6347c1dfdf26896e4d52e2d76e1f4d056f27987aabb9e06e'
