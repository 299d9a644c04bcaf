format_version: 3
horizon: 3
stride: 3
recipe: d9e1e0aff594dbbd4f97e7523ec37ef7650e4f5e652166c6f91c9767567f9623
environment: c197694dd380efdb5dbabc3e6f510277f3cb88c272ce6a832ca3cb38deeff38f
notices: []
sources:
  module:worlds:Slope: 
    b9fcfa5bf3fae57f3dde454ba906d0fac5febdea03002866ef44de7a1a0c03ab
repeats: true
digest: 'c197d65296c4ae4db9f0ad6b5c5c4e1b5e61520c006f74c086458a61e6646dc5'
