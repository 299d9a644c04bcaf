format_version: 3
horizon: 3
stride: 2
recipe: b59df81b6c3bcb5b02be1138b2ce776b301e9758c39c4d52f4b4dd8b08576566
environment: 7dd80f1f7ec691d9f5b0978dc7b495af07d98f3b6d9f6805b13e865bf04c4a6b
notices: []
sources:
  module:worlds:Ladder: 
    b9fcfa5bf3fae57f3dde454ba906d0fac5febdea03002866ef44de7a1a0c03ab
repeats: true
digest: 'e00c3a818f1322d22636369471fe55d54a0f2a80bb4a3d382248157b564273ea'
